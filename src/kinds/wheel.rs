//! The speed from a car's wheels or a boat's speed log. Its table is `t,speed_m_s`.

use std::io::{self, Write};

use navd_drivers::Reading;

use super::kind::{Destination, Kind, Messages, Topic};
use super::scalar_table::ScalarCsv;
use crate::measurement::{MAX_WHEEL_SPEED, Measurement, WheelSample};
use crate::ros::messages::header;
use crate::table::write_cells;
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "speeds",
    from_reading,
    topics: &[Topic {
        leaf: "speed",
        schema: "navd_msgs/Speed",
        own_fields: "std_msgs/Header header\nfloat64 speed\n",
    }],
    header: |_| "t,speed_m_s\n".into(),
    read_table: |table| {
        let [column] = table.columns(["speed_m_s"])?;
        Ok(ScalarCsv::open(table, column, from_cell))
    },
};

fn from_reading(reading: &Reading, time: Monotonic) -> Option<Measurement> {
    let Reading::Speed(speed) = reading else { return None };
    // A mean over an interval is the speed at its middle.
    let time = time.plus_seconds(-speed.averaged_s / 2.0);
    Some(Measurement::Wheel(WheelSample::new(time, speed.speed_m_s)))
}

fn from_cell(time: Monotonic, speed: f64) -> Result<Measurement, String> {
    if speed.abs() < MAX_WHEEL_SPEED {
        return Ok(Measurement::Wheel(WheelSample::new(time, speed)));
    }
    Err(format!(
        "{speed:.0} m/s is no vehicle's speed; if the column has another unit, state it, as in \
         --units FILE=speed:mm/s"
    ))
}

pub fn record(sample: &WheelSample, Messages { frame, send, .. }: Messages) {
    send(Destination::Topic(0), header(sample.time, frame).floats(&[sample.speed]).finish());
}

pub fn write_row(out: &mut impl Write, t_nanos: i64, sample: &WheelSample) -> io::Result<()> {
    write_cells(out, t_nanos, &[Some(sample.speed)])
}
