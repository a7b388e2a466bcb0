//! A GNSS receiver's fixes.

use std::io::{self, Write};

use anyhow::Result;
use nalgebra::{Vector2, Vector3};
use navd_drivers::{Fix, Quality, Reading};

use super::kind::{Destination, Kind, Messages, Stream, Topic};
use crate::earth::Geodetic;
use crate::measurement::{GnssFix, MeasuredAngle, Measurement};
use crate::ros::messages::{
    GROUND_AUGMENTED_FIX, NO_FIX, UNAUGMENTED_FIX, header, nav_sat_fix, stamp,
};
use crate::table::{Column, Table, TimedRows, axes, write_cells};
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "fixes",
    from_reading: |reading, time| match reading {
        Reading::Fix(fix) => Some(Measurement::Gnss(measured_fix(time, fix))),
        _ => None,
    },
    topics: &[Topic::standard("fix", "sensor_msgs/NavSatFix")],
    header: |_| HEADER.into(),
    read_table: |table| Ok(Box::new(GnssCsv::new(table)?)),
};

/// The sigma recorded for a height that the fix lacks, in metres: `NavSatFix` cannot leave one out.
const UNKNOWN_HEIGHT_SD_M: f64 = 1e4;

pub fn measured_fix(time: Monotonic, fix: &Fix) -> GnssFix {
    let attitude = fix.attitude.unwrap_or_default();
    let angle = |degrees: Option<f64>, sd_deg: Option<f64>| {
        let sd = sd_deg.filter(|&sd| sd > 0.0).map(f64::to_radians);
        degrees.map(|degrees| MeasuredAngle { angle: degrees.to_radians(), sd })
    };
    GnssFix {
        has_height: fix.height_m.is_some(),
        position_sd_ned: Some(fix.position_sd.into()),
        velocity_ne: fix.velocity_ne.map(Vector2::from),
        velocity_down: fix.velocity_down,
        velocity_sd_ned: fix.velocity_sd.map(Vector3::repeat),
        euler: [
            angle(attitude.roll_deg, attitude.sd_roll_deg),
            angle(attitude.pitch_deg, attitude.sd_pitch_deg),
            angle(attitude.yaw_deg, attitude.sd_yaw_deg),
        ],
        ..GnssFix::new(
            time,
            Geodetic::from_degrees(fix.lat_deg, fix.lon_deg, fix.height_m.unwrap_or(0.0)),
        )
    }
}

pub fn record(fix: &GnssFix, Messages { frame, fix_quality, send }: Messages) {
    let status = match fix_quality {
        Some(Quality::Autonomous) | None => UNAUGMENTED_FIX,
        Some(Quality::Estimated) => NO_FIX,
        Some(_) => GROUND_AUGMENTED_FIX,
    };
    let mut sd_ned = fix.position_sd_ned.unwrap_or_default();
    if !fix.has_height {
        sd_ned.z = UNKNOWN_HEIGHT_SD_M;
    }
    send(
        Destination::Topic(0),
        nav_sat_fix(header(fix.time, frame), status, &fix.position, &sd_ned),
    );
    if let Some(utc) = fix.utc {
        send(Destination::Utc, stamp(header(fix.time, ""), utc.0).text(frame).finish());
    }
}

pub const HEADER: &str = "t,lat_deg,lon_deg,height_m,vn,ve,vd,sd_n,sd_e,sd_d,sd_vn,sd_ve,sd_vd,\
    roll_deg,pitch_deg,yaw_deg,sd_roll_deg,sd_pitch_deg,sd_yaw_deg\n";

pub fn write_row(out: &mut impl Write, t_nanos: i64, fix: &GnssFix) -> io::Result<()> {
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
    write_cells(out, t_nanos, triples.as_flattened())
}

/// Reads `t,lat_deg,lon_deg,height_m`, with velocity, attitude and sigmas where they are given.
struct GnssCsv {
    rows: TimedRows,
    horizontal: [Column; 2],
    height: [Column; 1],
    position_sd: Option<[Column; 3]>,
    velocity_ne: Option<[Column; 2]>,
    velocity_down: Option<[Column; 1]>,
    velocity_sd: Option<[Column; 3]>,
    euler: [Option<[Column; 1]>; 3],
    euler_sd: [Option<[Column; 1]>; 3],
}

impl GnssCsv {
    fn new(table: Table) -> Result<Self> {
        let [latitude, longitude, height] = table.columns(["lat_deg", "lon_deg", "height_m"])?;
        let single = |name| table.optional_columns([name]);
        Ok(Self {
            horizontal: [latitude, longitude],
            height: [height],
            position_sd: table.optional_columns(["sd_n", "sd_e", "sd_d"])?,
            velocity_ne: table.optional_columns(["vn", "ve"])?,
            velocity_down: single("vd")?,
            velocity_sd: table.optional_columns(["sd_vn", "sd_ve", "sd_vd"])?,
            euler: [single("roll_deg")?, single("pitch_deg")?, single("yaw_deg")?],
            euler_sd: [single("sd_roll_deg")?, single("sd_pitch_deg")?, single("sd_yaw_deg")?],
            rows: TimedRows::new(table),
        })
    }

    fn fix(&self, time: Monotonic, lat_deg: f64, lon_deg: f64) -> Result<GnssFix> {
        let table = &self.rows.table;
        let (single, sigmas) =
            (|column| self.rows.single(column), |columns| self.rows.vector(columns));
        let height = single(Some(self.height))?;
        let angle = |axis: usize| {
            let sd = single(self.euler_sd[axis])?.filter(|&sd| sd > 0.0).map(f64::to_radians);
            anyhow::Ok(
                single(self.euler[axis])?
                    .map(|degrees| MeasuredAngle { angle: degrees.to_radians(), sd }),
            )
        };
        Ok(GnssFix {
            has_height: height.is_some(),
            position_sd_ned: sigmas(self.position_sd)?,
            velocity_ne: table.numbers(self.velocity_ne)?.map(Vector2::from),
            velocity_down: single(self.velocity_down)?,
            velocity_sd_ned: sigmas(self.velocity_sd)?,
            euler: [angle(0)?, angle(1)?, angle(2)?],
            ..GnssFix::new(time, self.rows.on_earth([lat_deg, lon_deg], height)?)
        })
    }
}

impl Stream for GnssCsv {
    /// A row without a position is an epoch with no fix, and is skipped.
    fn read(&mut self) -> Result<Option<Measurement>> {
        while let Some(time) = self.rows.advance()? {
            if let Some([lat_deg, lon_deg]) = self.rows.table.numbers(Some(self.horizontal))? {
                return self.fix(time, lat_deg, lon_deg).map(Measurement::Gnss).map(Some);
            }
        }
        Ok(None)
    }
}
