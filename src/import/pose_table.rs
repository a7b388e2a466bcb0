//! Reads a table of poses: a solution, a truth or a list of fixes, with whichever of a solution's
//! columns it has.

use anyhow::{Result, ensure};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::recording::Poses;
use crate::earth::from_euler_zyx;
use crate::fusion::Estimate;
use crate::score::Pose;
use crate::table::TimedRows;
use crate::table::{Column, Table};
use crate::time::Monotonic;

type Columns<const N: usize> = Option<[Column; N]>;

pub struct PoseCsv {
    rows: TimedRows,
    horizontal: Columns<2>,
    height: Columns<1>,
    velocity: Columns<2>,
    climb: Columns<1>,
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
    pub fn new(table: Table) -> Result<Self> {
        let csv = Self {
            horizontal: table.optional_columns(["lat_deg", "lon_deg"])?,
            height: table.optional_columns(["height_m"])?,
            velocity: table.optional_columns(["vn", "ve"])?,
            climb: table.optional_columns(["vd"])?,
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
            csv.horizontal.or(csv.tilt).or(csv.velocity).is_some()
                || csv.yaw.is_some()
                || csv.quaternion.is_some(),
            "{}: no position, velocity or attitude; it needs columns such as lat_deg,lon_deg or vn,ve or yaw_deg, which --columns can name",
            csv.rows.table.path().display()
        );
        Ok(csv)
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
        let tilted = quaternion.map(UnitQuaternion::new_normalize).or(from_angles);
        let (yaw, climb) = (rows.single(self.yaw)?, rows.single(self.climb)?);
        let attitude =
            tilted.or(yaw.map(|degrees| from_euler_zyx(&(Vector3::z() * degrees.to_radians()))));
        let velocity = table
            .numbers(self.velocity)?
            .map(|[north, east]| Vector3::new(north, east, climb.unwrap_or(0.0)));
        fn with_sd<T>(value: Option<T>, sd: Option<Vector3<f64>>) -> Option<Estimate<T>> {
            value.map(|value| Estimate { value, sd })
        }
        Ok(Pose {
            time,
            position: with_sd(
                position.filter(|it| !it.is_placeholder()),
                rows.vector(self.position_sd)?,
            ),
            has_height: height.is_some(),
            velocity_ned: with_sd(velocity, rows.vector(self.velocity_sd)?),
            body_to_ned: with_sd(attitude, angles(self.tilt_sd, self.yaw_sd)?),
            has_climb: climb.is_some(),
            tilt_known: tilted.is_some(),
            heading_known: quaternion.is_some() || yaw.is_some(),
        })
    }
}

impl Poses for PoseCsv {
    fn read(&mut self) -> Result<Option<Pose>> {
        while let Some(time) = self.rows.advance()? {
            if self.rows.single(self.scored)? != Some(0.0) {
                return self.pose(time).map(Some);
            }
        }
        Ok(None)
    }
}
