//! A magnetometer's readings, without repeats, and with long rests cut short.

use anyhow::{Result, bail, ensure};
use nalgebra::Vector3;

use crate::calibration::outcome::AXES;
use crate::calibration::robust::{MEDIAN_SIZE, median, quantile};
use crate::measurement::ImuSample;

pub const REMEDY: &str = "turn the sensor slowly through every direction for a minute, away from \
                      steel and magnets; in a vehicle, drive two full circles";
const MIN_READINGS: usize = 60;
/// The readings are thinned to this many. More would add time and little accuracy.
const MAX_READINGS: usize = 30_000;
/// With fewer waypoints than this, the sensor has hardly turned.
const MIN_WAYPOINTS: usize = 8;

#[derive(Clone, Copy)]
pub struct FieldSample {
    pub t: f64,
    pub field: Vector3<f64>,
    pub rate: Vector3<f64>,
}

pub struct Readings {
    /// Every distinct reading, in time order.
    pub all: Vec<FieldSample>,
    /// The readings to fit. Long rests are thinned, so that they do not outweigh the turning.
    pub kept: Vec<FieldSample>,
    /// Readings about evenly spaced along the path.
    pub waypoints: Vec<Vector3<f64>>,
    /// The sigma of the white noise on each axis, in µT.
    pub noise: f64,
    /// The accelerometer's usual direction.
    pub up: Option<Vector3<f64>>,
}

fn middle(values: impl Iterator<Item = Vector3<f64>> + Clone) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| median(values.clone().map(|value| value[axis])))
}

impl Readings {
    pub fn new(samples: &[ImuSample]) -> Result<Self> {
        let reading = |it: &ImuSample| {
            // Drivers write zeros for a reading that failed.
            let field = it.mag_ut.filter(|field| field.norm().is_normal())?;
            Some(FieldSample { t: it.time.seconds_since(samples[0].time), field, rate: it.gyro })
        };
        let mut all: Vec<_> = samples.iter().filter_map(reading).collect();
        ensure!(
            !all.is_empty(),
            "there is no magnetometer data; a CSV file needs the columns t,mx,my,mz"
        );
        ensure!(
            all.len() >= MIN_READINGS,
            "the recording is too short, at {} readings; {REMEDY}",
            all.len()
        );
        // A slow magnetometer's reading is often repeated beside a fast IMU's.
        all.dedup_by_key(|it| it.field);
        ensure!(
            all.len() >= MIN_READINGS,
            "the field hardly ever changes: the sensor is stuck, or did not move; {REMEDY}"
        );
        for (axis, name) in AXES.into_iter().enumerate() {
            let changes = all.windows(2).filter(|it| it[0].field[axis] != it[1].field[axis]);
            if changes.count() < 3 {
                let value = all[all.len() / 2].field[axis];
                bail!(
                    "the magnetometer's {name} axis is stuck at {value}; check the sensor and the column order"
                );
            }
        }

        let noise = noise(&all);
        let smooth: Vec<_> =
            all.windows(5).map(|run| middle(run.iter().map(|it| it.field))).collect();
        let range = |axis: usize| {
            let at = |share| quantile(smooth.iter().map(|field| field[axis]), share);
            at(0.99) - at(0.01)
        };
        let extent = Vector3::from_fn(|axis, _| range(axis)).max();
        let spacing = (0.02 * extent).max(3.0 * noise);
        let mut starts = vec![0];
        for (index, field) in smooth.iter().enumerate() {
            if (field - smooth[starts[starts.len() - 1]]).norm() > spacing {
                starts.push(index);
            }
        }
        ensure!(
            extent > 8.0 * noise && starts.len() >= MIN_WAYPOINTS,
            "the field changes little more than its noise: the sensor did not turn; {REMEDY}"
        );
        let waypoints = starts.iter().map(|&index| all[index + 2].field).collect();
        starts.push(all.len());
        let longest = 4 * median(starts.windows(2).map(|pair| (pair[1] - pair[0]) as f64)) as usize;
        let legs = starts.windows(2).map(|pair| &all[pair[0]..pair[1]]);
        let kept: Vec<_> =
            legs.flat_map(|leg| leg.iter().step_by(leg.len().div_ceil(longest))).collect();
        let kept = kept.iter().step_by(kept.len().div_ceil(MAX_READINGS)).map(|&&it| it).collect();
        let up = middle(samples.iter().filter_map(|it| it.accel)).try_normalize(1e-9);
        Ok(Self { all, kept, waypoints, noise, up })
    }
}

/// Estimates the white noise's sigma from fourth differences, in which smooth motion cancels.
fn noise(all: &[FieldSample]) -> f64 {
    let differences = all.windows(5).flat_map(|run| {
        let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|i| run[i].field);
        <[f64; 3]>::from((a + e - 4.0 * (b + d) + 6.0 * c).abs())
    });
    median(differences) / MEDIAN_SIZE / 70f64.sqrt()
}
