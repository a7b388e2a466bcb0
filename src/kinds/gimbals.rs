//! The gimbal angles of a rotational INS.

use std::io::{self, Write};

use anyhow::bail;
use navd_drivers::Reading;

use super::kind::{Destination, Kind, Messages, Topic};
use crate::measurement::{GimbalSample, Gimbals, Measurement};
use crate::ros::messages::joints;
use crate::table::write_cells;
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "gimbal angles",
    from_reading,
    topics: &[Topic::standard("joints", "sensor_msgs/JointState")],
    header: |_| "t,inner_deg,outer_deg,driven,faulty\n".into(),
    // The table lacks the encoders' resolution, which the navigator needs.
    read_table: |table| {
        bail!("{}: gimbal angles are read from sessions only", table.path().display())
    },
};

fn from_reading(reading: &Reading, time: Monotonic) -> Option<Measurement> {
    let Reading::Gimbal(gimbal) = reading else { return None };
    let [inner, outer] = gimbal.angles;
    Some(Measurement::Gimbals(GimbalSample {
        time,
        angles: Gimbals { inner, outer },
        resolution: gimbal.resolution,
        driven: gimbal.driven,
        faulty: gimbal.faulty,
    }))
}

pub fn record(sample: &GimbalSample, Messages { send, .. }: Messages) {
    send(Destination::Topic(0), joints(sample.time, Some(sample.angles)));
}

pub fn write_row(out: &mut impl Write, t_nanos: i64, sample: &GimbalSample) -> io::Result<()> {
    let (inner, outer) = (sample.angles.inner.to_degrees(), sample.angles.outer.to_degrees());
    write_cells(out, t_nanos, &[inner, outer, sample.driven.into(), sample.faulty.into()].map(Some))
}
