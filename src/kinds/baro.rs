//! A barometer's readings. Its table is `t,pressure_pa` or `t,baro_height_m`.

use std::io::{self, Write};

use anyhow::Result;
use navd_drivers::Reading;

use super::kind::{Destination, Kind, Messages, Stream, Topic};
use super::scalar_table::ScalarCsv;
use crate::measurement::{AIR_PRESSURES_PA, BarometerSample, Measurement};
use crate::ros::messages::header;
use crate::table::{Table, write_cells};
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "pressures",
    from_reading: |reading, time| match reading {
        Reading::Pressure(it) => {
            Some(Measurement::Barometer(BarometerSample::new(time, it.pressure_pa)))
        }
        _ => None,
    },
    topics: &[Topic {
        leaf: "pressure",
        schema: "sensor_msgs/FluidPressure",
        own_fields: "std_msgs/Header header\nfloat64 fluid_pressure\nfloat64 variance\n",
    }],
    header: |_| "t,pressure_pa\n".into(),
    read_table,
};

/// The units that are mistaken for pascals, and what the air near the ground reads in each.
const OTHER_UNITS: [(&str, std::ops::Range<f64>); 3] =
    [("hPa", 300.0..1200.0), ("kPa", 50.0..120.0), ("bar", 0.3..1.2)];

/// A pressure is preferred to a height, which the device has worked out by a formula of its own.
fn read_table(table: Table) -> Result<Box<dyn Stream>> {
    let height = ["baro_height_m", "height_m"].into_iter().find(|name| table.has(name));
    if let Some(name) = height.filter(|_| !table.has("pressure_pa")) {
        let [column] = table.columns([name])?;
        return Ok(ScalarCsv::open(table, column, from_height));
    }
    let [column] = table.columns(["pressure_pa"])?;
    Ok(ScalarCsv::open(table, column, from_pressure))
}

fn from_pressure(time: Monotonic, pressure_pa: f64) -> Result<Measurement, String> {
    if AIR_PRESSURES_PA.contains(&pressure_pa) {
        return Ok(Measurement::Barometer(BarometerSample::new(time, pressure_pa)));
    }
    let remedy = match OTHER_UNITS.iter().find(|(_, usual)| usual.contains(&pressure_pa)) {
        Some((unit, _)) => format!("it looks like {unit}, so give --units pressure:{unit}"),
        None => "the air has about 101325 Pa, and --units pressure:UNIT states a unit".into(),
    };
    Err(format!("{pressure_pa:.2} Pa is no pressure of the air; {remedy}"))
}

fn from_height(time: Monotonic, height: f64) -> Result<Measurement, String> {
    let sample = BarometerSample::from_height(time, height);
    if AIR_PRESSURES_PA.contains(&sample.pressure_pa) {
        return Ok(Measurement::Barometer(sample));
    }
    Err(format!(
        "{height:.0} m is no barometric height; name a pressure's column pressure_pa, or state \
         the unit, as in --units FILE=length:cm"
    ))
}

pub fn record(sample: &BarometerSample, Messages { frame, send, .. }: Messages) {
    // In ROS, a variance of zero means that it is not known.
    let message = header(sample.time, frame).floats(&[sample.pressure_pa, 0.0]);
    send(Destination::Topic(0), message.finish());
}

pub fn write_row(out: &mut impl Write, t_nanos: i64, sample: &BarometerSample) -> io::Result<()> {
    write_cells(out, t_nanos, &[Some(sample.pressure_pa)])
}
