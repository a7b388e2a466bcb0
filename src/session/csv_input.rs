//! IMU and GNSS measurements from CSV files.

use anyhow::{Result, ensure};
use nalgebra::{Vector2, Vector3};

use super::measurement_csv::ImuColumns;
use super::table::{Column, Table};
use crate::earth::Geodetic;
use crate::measurement::{GnssFix, ImuSample, MeasuredAngle};
use crate::time::Monotonic;

/// No inertial sensor reads this much in any unit; squares of larger values could overflow.
const MAX_READING: f64 = 1e7;
const GYRO_COLUMNS: [&str; 3] = ["gx", "gy", "gz"];

/// A table whose rows move forwards in time.
pub(super) struct TimedRows {
    pub table: Table,
    latest: Option<Monotonic>,
    repeats: u64,
}

impl TimedRows {
    pub fn new(table: Table) -> Self {
        Self { table, latest: None, repeats: 0 }
    }

    /// Moves to the next row with a new time. A row that repeats a time is passed over.
    pub fn advance(&mut self) -> Result<Option<Monotonic>> {
        while let Some(time) = self.table.advance()? {
            match self.latest.replace(time) {
                Some(latest) if time < latest => {
                    let step = latest.seconds_since(time);
                    let cause =
                        format!("t goes back by {step:.6} s; sort the rows, or unwrap the counter");
                    return Err(self.table.error(cause));
                }
                Some(latest) if time == latest => self.repeats += 1,
                _ => return Ok(Some(time)),
            }
        }
        if let repeats @ 1.. = std::mem::take(&mut self.repeats) {
            let path = self.table.path().display();
            tracing::warn!("{path}: left out {repeats} row(s) with the time of the row before");
        }
        Ok(None)
    }

    pub fn single(&self, column: Option<[Column; 1]>) -> Result<Option<f64>> {
        Ok(self.table.numbers(column)?.map(|[value]| value))
    }

    pub fn on_earth(&self, [lat_deg, lon_deg]: [f64; 2], height: Option<f64>) -> Result<Geodetic> {
        let height = height.unwrap_or(0.0);
        if lat_deg.abs() > 90.0 || lon_deg.abs() > 360.0 || height.abs() > 1e6 {
            let cause = format!("{lat_deg}, {lon_deg} at {height} m is not on Earth");
            return Err(self.table.error(format!("{cause}; use decimal degrees, latitude first")));
        }
        Ok(Geodetic::from_degrees(lat_deg, lon_deg, height))
    }

    pub fn vector(&self, columns: Option<[Column; 3]>) -> Result<Option<Vector3<f64>>> {
        match self.table.numbers(columns)?.map(Vector3::from) {
            Some(vector) if vector.amax() > MAX_READING => {
                Err(self.table.error(format!("{:e} is beyond any sensor's range", vector.amax())))
            }
            vector => Ok(vector),
        }
    }
}

/// Reads `t,gx,gy,gz[,ax,ay,az][,mx,my,mz][,temperature_c]`.
pub struct ImuCsv {
    rows: TimedRows,
    /// Absent only from a magnetometer's file, which `read` refuses.
    gyro: Option<[Column; 3]>,
    accel: Option<[Column; 3]>,
    mag: Option<[Column; 3]>,
    temperature: Option<[Column; 1]>,
}

impl ImuCsv {
    pub fn new(table: Table) -> Result<Self> {
        let mag = table.optional_columns(["mx", "my", "mz"])?;
        Ok(Self {
            gyro: match mag {
                Some(_) => table.optional_columns(GYRO_COLUMNS)?,
                None => Some(table.columns(GYRO_COLUMNS)?),
            },
            accel: table.optional_columns(["ax", "ay", "az"])?,
            mag,
            temperature: table.optional_columns(["temperature_c"])?,
            rows: TimedRows::new(table),
        })
    }

    pub fn columns(&self) -> ImuColumns {
        let (accel, mag) = (self.accel.is_some(), self.mag.is_some());
        ImuColumns {
            gyro: self.gyro.is_some(),
            accel,
            mag,
            temperature: self.temperature.is_some(),
        }
    }

    pub fn read_all(mut self) -> Result<Vec<ImuSample>> {
        let samples: Vec<_> =
            std::iter::from_fn(|| self.read().transpose()).collect::<Result<_>>()?;
        let path = self.rows.table.path().display();
        ensure!(!samples.is_empty(), "{path}: no samples below the header");
        Ok(samples)
    }

    /// The next sample. A row without its rates is a gap.
    pub fn read(&mut self) -> Result<Option<ImuSample>> {
        let columns = self.gyro.map_or_else(|| self.rows.table.columns(GYRO_COLUMNS), Ok)?;
        while let Some(time) = self.rows.advance()? {
            if let Some(gyro) = self.rows.vector(Some(columns))? {
                return self.sample(time, gyro).map(Some);
            }
        }
        Ok(None)
    }

    /// Every row, for a caller that can do without rates. A row with none repeats the last, or zero.
    pub fn read_all_with_optional_rates(mut self) -> Result<Vec<ImuSample>> {
        let (mut samples, mut gyro) = (Vec::new(), Vector3::zeros());
        while let Some(sample) = self.read_with_rates_or(gyro)? {
            gyro = sample.gyro;
            samples.push(sample);
        }
        Ok(samples)
    }

    /// The next row, with `stand_in` for rates that it lacks.
    pub fn read_with_rates_or(&mut self, stand_in: Vector3<f64>) -> Result<Option<ImuSample>> {
        let Some(time) = self.rows.advance()? else { return Ok(None) };
        self.sample(time, self.rows.vector(self.gyro)?.unwrap_or(stand_in)).map(Some)
    }

    fn sample(&self, time: Monotonic, gyro: Vector3<f64>) -> Result<ImuSample> {
        Ok(ImuSample {
            mag_ut: self.rows.vector(self.mag)?,
            temperature_c: self.rows.single(self.temperature)?,
            ..ImuSample::new(time, gyro, self.rows.vector(self.accel)?)
        })
    }
}

/// Reads `t,lat_deg,lon_deg,height_m`, with velocity, attitude and sigmas where they are given.
pub struct GnssCsv {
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
    pub fn new(table: Table) -> Result<Self> {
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

    /// The next fix. A row without a position is an epoch with no fix.
    pub fn read(&mut self) -> Result<Option<GnssFix>> {
        while let Some(time) = self.rows.advance()? {
            if let Some([lat_deg, lon_deg]) = self.rows.table.numbers(Some(self.horizontal))? {
                return self.fix(time, lat_deg, lon_deg).map(Some);
            }
        }
        Ok(None)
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
