//! An IMU's samples, with its magnetometer's readings if it has one.

use std::io::{self, Write};

use anyhow::Result;
use nalgebra::Vector3;
use navd_drivers::Reading;

use super::imu_columns::ImuColumns;
use super::kind::{Destination, Kind, Messages, Stream, Topic};
use crate::measurement::{ImuSample, Measurement};
use crate::ros::messages::{flu, header, imu};
use crate::table::{Column, Table, TimedRows};
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "samples",
    from_reading,
    topics: &[
        Topic::standard("imu", "sensor_msgs/Imu"),
        Topic::standard("mag", "sensor_msgs/MagneticField"),
    ],
    header: |_| ImuColumns::ALL.header(),
    read_table: |table| Ok(Box::new(ImuCsv::new(table)?)),
};

fn from_reading(reading: &Reading, time: Monotonic) -> Option<Measurement> {
    let Reading::Imu(imu) = reading else { return None };
    Some(Measurement::Imu(ImuSample {
        time,
        gyro: imu.gyro.into(),
        accel: imu.accel.map(Vector3::from),
        mag_ut: imu.mag_ut.map(Vector3::from),
        temperature_c: imu.temperature_c,
        clipped: imu.clipped,
    }))
}

pub fn record(sample: &ImuSample, Messages { frame, send, .. }: Messages) {
    send(Destination::Topic(0), imu(header(sample.time, frame), None, &sample.gyro, sample.accel));
    if let Some(field_ut) = sample.mag_ut {
        let message = header(sample.time, frame).floats(&flu(&(field_ut * 1e-6))).floats(&[0.0; 9]);
        send(Destination::Topic(1), message.finish());
    }
}

pub fn write_row(out: &mut impl Write, t_nanos: i64, sample: &ImuSample) -> io::Result<()> {
    ImuColumns::ALL.write(out, t_nanos, sample)
}

const GYRO_COLUMNS: [&str; 3] = ["gx", "gy", "gz"];

/// Reads `t,gx,gy,gz[,ax,ay,az][,mx,my,mz][,temperature_c]`.
struct ImuCsv {
    rows: TimedRows,
    /// Only a magnetometer's file may lack these.
    gyro: Option<[Column; 3]>,
    accel: Option<[Column; 3]>,
    mag: Option<[Column; 3]>,
    temperature: Option<[Column; 1]>,
    /// The rates for a row that lacks them. `None` leaves such rows out.
    last_rates: Option<Vector3<f64>>,
}

impl ImuCsv {
    fn new(table: Table) -> Result<Self> {
        let mag = table.optional_columns(["mx", "my", "mz"])?;
        Ok(Self {
            gyro: match mag {
                Some(_) => table.optional_columns(GYRO_COLUMNS)?,
                None => Some(table.columns(GYRO_COLUMNS)?),
            },
            accel: table.optional_columns(["ax", "ay", "az"])?,
            mag,
            temperature: table.optional_columns(["temperature_c"])?,
            last_rates: None,
            rows: TimedRows::new(table),
        })
    }
}

impl Stream for ImuCsv {
    /// A row without rates is a gap, unless the caller has asked to keep such rows.
    fn read(&mut self) -> Result<Option<Measurement>> {
        if self.gyro.is_none() && self.last_rates.is_none() {
            // This fails, and names the missing columns.
            self.rows.table.columns(GYRO_COLUMNS)?;
        }
        while let Some(time) = self.rows.advance()? {
            let Some(gyro) = self.rows.vector(self.gyro)?.or(self.last_rates) else { continue };
            if let Some(last_rates) = &mut self.last_rates {
                *last_rates = gyro;
            }
            return Ok(Some(Measurement::Imu(ImuSample {
                mag_ut: self.rows.vector(self.mag)?,
                temperature_c: self.rows.single(self.temperature)?,
                ..ImuSample::new(time, gyro, self.rows.vector(self.accel)?)
            })));
        }
        Ok(None)
    }

    fn imu_columns(&self) -> ImuColumns {
        ImuColumns {
            gyro: self.gyro.is_some(),
            accel: self.accel.is_some(),
            mag: self.mag.is_some(),
            temperature: self.temperature.is_some(),
        }
    }

    fn keep_samples_without_rates(&mut self) {
        self.last_rates = Some(Vector3::zeros());
    }
}
