//! IMU samples and fixes as CSV, in the columns that navd reads, and with no digit lost.

use std::io::{self, Write};

use nalgebra::Vector3;

use crate::measurement::{GnssFix, ImuSample};
use crate::time::NANOS_PER_SECOND;

pub const GNSS_HEADER: &str = "t,lat_deg,lon_deg,height_m,vn,ve,vd,sd_n,sd_e,sd_d,sd_vn,sd_ve,sd_vd,\
    roll_deg,pitch_deg,yaw_deg,sd_roll_deg,sd_pitch_deg,sd_yaw_deg\n";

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

    pub fn write_header(self, out: &mut impl Write) -> io::Result<()> {
        let names = self.select([",gx,gy,gz", ",ax,ay,az", ",mx,my,mz", ",temperature_c"]);
        writeln!(out, "t{}", names.collect::<String>())
    }

    pub fn write(self, out: &mut impl Write, t_nanos: i64, sample: &ImuSample) -> io::Result<()> {
        let [gyro, accel, mag] = [Some(sample.gyro), sample.accel, sample.mag_ut].map(axes);
        write_row(
            out,
            t_nanos,
            self.select([&gyro[..], &accel, &mag, &[sample.temperature_c]]).flatten(),
        )
    }
}

pub fn write_fix(out: &mut impl Write, t_nanos: i64, fix: &GnssFix) -> io::Result<()> {
    let position = fix.position;
    let triples = [
        [
            Some(position.latitude.to_degrees()),
            Some(position.longitude.to_degrees()),
            fix.has_height.then_some(position.height),
        ],
        [fix.velocity_ne.map(|it| it.x), fix.velocity_ne.map(|it| it.y), fix.velocity_down],
        axes(fix.position_sd_ned),
        axes(fix.velocity_sd_ned),
        fix.euler.map(|angle| Some(angle?.angle.to_degrees())),
        fix.euler.map(|angle| Some(angle?.sd?.to_degrees())),
    ];
    write_row(out, t_nanos, triples.as_flattened())
}

fn axes(vector: Option<Vector3<f64>>) -> [Option<f64>; 3] {
    [0, 1, 2].map(|axis| vector.map(|vector| vector[axis]))
}

pub(super) fn write_row<'a>(
    out: &mut impl Write,
    t_nanos: i64,
    cells: impl IntoIterator<Item = &'a Option<f64>>,
) -> io::Result<()> {
    let (whole, part) = ((t_nanos / NANOS_PER_SECOND).abs(), (t_nanos % NANOS_PER_SECOND).abs());
    write!(out, "{}{whole}.{part:09}", if t_nanos < 0 { "-" } else { "" })?;
    for cell in cells {
        match cell {
            Some(value) => write!(out, ",{value}")?,
            None => out.write_all(b",")?,
        }
    }
    writeln!(out)
}
