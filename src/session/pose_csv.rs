//! Reads a solution, a truth or a list of fixes: whichever of a solution's columns the file has.

use std::path::Path;

use anyhow::{Result, ensure};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::csv_input::TimedRows;
use super::table::Table;
use crate::earth::from_euler_zyx;
use crate::fusion::Estimate;
use crate::score::Pose;
use crate::time::Monotonic;

type Columns<const N: usize> = Option<[usize; N]>;

pub struct PoseCsv {
    rows: TimedRows,
    horizontal: Columns<2>,
    height: Columns<1>,
    velocity: Columns<3>,
    tilt: Columns<2>,
    yaw: Columns<1>,
    quaternion: Columns<4>,
    position_sd: Columns<3>,
    velocity_sd: Columns<3>,
    tilt_sd: Columns<2>,
    yaw_sd: Columns<1>,
    /// A row with a zero here is left out.
    scored: Columns<1>,
}

impl PoseCsv {
    pub fn open(path: &Path) -> Result<Self> {
        let table = Table::open(path)?;
        let csv = Self {
            horizontal: table.optional_columns(["lat_deg", "lon_deg"])?,
            height: table.optional_columns(["height_m"])?,
            velocity: table
                .optional_columns(["vd"])?
                .map(|_| table.columns(["vn", "ve", "vd"]))
                .transpose()?,
            tilt: table.optional_columns(["roll_deg", "pitch_deg"])?,
            yaw: table.optional_columns(["yaw_deg"])?,
            quaternion: table.optional_columns(["qw", "qx", "qy", "qz"])?,
            position_sd: table.optional_columns(["sd_n", "sd_e", "sd_d"])?,
            velocity_sd: table.optional_columns(["sd_vn", "sd_ve", "sd_vd"])?,
            tilt_sd: table.optional_columns(["sd_roll_deg", "sd_pitch_deg"])?,
            yaw_sd: table.optional_columns(["sd_yaw_deg"])?,
            scored: table.optional_columns(["scored"])?,
            rows: TimedRows::new(table),
        };
        ensure!(
            csv.horizontal.or(csv.tilt).is_some() || csv.quaternion.is_some(),
            "{}: no position or attitude; it needs lat_deg,lon_deg or roll_deg,pitch_deg or qw,qx,qy,qz",
            path.display()
        );
        Ok(csv)
    }

    pub fn read(&mut self) -> Result<Option<Pose>> {
        while let Some(time) = self.rows.advance()? {
            if self.rows.single(self.scored)? != Some(0.0) {
                return self.pose(time).map(Some);
            }
        }
        Ok(None)
    }

    fn pose(&self, time: Monotonic) -> Result<Pose> {
        let (rows, table) = (&self.rows, &self.rows.table);
        let height = rows.single(self.height)?;
        let position =
            table.numbers(self.horizontal)?.map(|it| rows.on_earth(it, height)).transpose()?;
        let angles = |tilt, yaw| {
            let yaw = rows.single(yaw)?.unwrap_or(0.0);
            let degrees = table.numbers(tilt)?.map(|[roll, pitch]| Vector3::new(roll, pitch, yaw));
            anyhow::Ok(degrees.map(|degrees| degrees.map(f64::to_radians)))
        };
        let quaternion =
            table.numbers(self.quaternion)?.map(|[w, x, y, z]| Quaternion::new(w, x, y, z));
        if let Some(length) =
            quaternion.map(|it| it.norm()).filter(|length| (length - 1.0).abs() > 0.01)
        {
            return Err(table.error(format!("the quaternion's length is {length:.3}, not 1")));
        }
        let from_angles = angles(self.tilt, self.yaw)?.map(|euler| from_euler_zyx(&euler));
        let attitude = quaternion.map(UnitQuaternion::new_normalize).or(from_angles);
        fn with_sd<T>(value: Option<T>, sd: Option<Vector3<f64>>) -> Option<Estimate<T>> {
            value.map(|value| Estimate { value, sd })
        }
        Ok(Pose {
            time,
            position: with_sd(position, rows.vector(self.position_sd)?),
            has_height: height.is_some(),
            velocity_ned: with_sd(rows.vector(self.velocity)?, rows.vector(self.velocity_sd)?),
            body_to_ned: with_sd(attitude, angles(self.tilt_sd, self.yaw_sd)?),
            heading_known: quaternion.is_some() || rows.single(self.yaw)?.is_some(),
        })
    }
}
