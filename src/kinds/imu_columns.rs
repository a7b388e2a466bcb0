//! Writes an IMU's table with only the columns that the IMU has.

use std::io::{self, Write};

use crate::measurement::ImuSample;
use crate::table::{axes, write_cells};

/// Which of an IMU's columns a file has.
#[derive(Clone, Copy)]
pub struct ImuColumns {
    pub gyro: bool,
    pub accel: bool,
    pub mag: bool,
    pub temperature: bool,
}

impl ImuColumns {
    pub const ALL: Self = Self { gyro: true, accel: true, mag: true, temperature: true };

    fn select<T>(self, groups: [T; 4]) -> impl Iterator<Item = T> {
        let present = [self.gyro, self.accel, self.mag, self.temperature];
        groups.into_iter().zip(present).filter_map(|(group, present)| present.then_some(group))
    }

    pub fn header(self) -> String {
        let names = self.select([",gx,gy,gz", ",ax,ay,az", ",mx,my,mz", ",temperature_c"]);
        format!("t{}\n", names.collect::<String>())
    }

    pub fn write_header(self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(self.header().as_bytes())
    }

    pub fn write(self, out: &mut impl Write, t_nanos: i64, sample: &ImuSample) -> io::Result<()> {
        let [gyro, accel, mag] = [Some(sample.gyro), sample.accel, sample.mag_ut].map(axes);
        write_cells(
            out,
            t_nanos,
            self.select([&gyro[..], &accel, &mag, &[sample.temperature_c]]).flatten(),
        )
    }
}
