//! The slave's estimated errors in the form that users see, and advice on the motion that would
//! reveal the rest.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::state::*;
use super::tuning::{OBSERVED_MOUNTING_DEG, OBSERVED_SD_SHARE};
use crate::ekf::imu_errors::{by_accel_matrix, by_gyro_matrix};
use crate::ekf::state::{ACCEL_BIAS, ACCEL_MATRIX, GYRO_BIAS, GYRO_MATRIX};

/// The slave's mounting and calibration, in SI units unless a field's name says otherwise. For each
/// triad, measured = matrix · true + bias, where the true vector is in the master's axes. Matrices
/// are listed row by row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimates {
    /// The rotation vector that takes vectors in the slave's axes to the master's.
    pub mounting_deg: Vector3<f64>,
    /// The mounting's sigmas, about the master's axes.
    pub mounting_sd_deg: Vector3<f64>,
    /// The lever arm from the master to the slave, in the master's axes.
    pub lever_arm_m: Vector3<f64>,
    /// The published method estimates neither lever arm nor delay, and has no sigmas for them.
    pub lever_arm_sd_m: Option<Vector3<f64>>,
    /// How much later the master stamps an instant than the slave does, in seconds.
    pub delay_s: f64,
    pub delay_sd_s: Option<f64>,
    pub gyro_bias: Vector3<f64>,
    pub gyro_bias_sd: Vector3<f64>,
    pub accel_bias: Vector3<f64>,
    pub accel_bias_sd: Vector3<f64>,
    pub gyro_scale_ppm: Vector3<f64>,
    pub gyro_scale_sd_ppm: Vector3<f64>,
    pub accel_scale_ppm: Vector3<f64>,
    pub accel_scale_sd_ppm: Vector3<f64>,
    pub gyro_matrix: [f64; 9],
    pub gyro_matrix_sd: [f64; 9],
    pub accel_matrix: [f64; 9],
    pub accel_matrix_sd: [f64; 9],
    /// The names of the states that the motion so far has revealed, such as "gyro bias x".
    pub observed: Vec<String>,
    /// The names of the states that it has not.
    pub unobserved: Vec<String>,
}

impl Estimates {
    pub fn of(filter: &Filter) -> Self {
        let (kalman, errors, priors) =
            (&filter.kalman, &filter.imu_errors, filter.settings.priors());
        let to_slave = filter.master_to_slave.to_rotation_matrix().into_inner();
        let [mut mounting, mut lever] = [Jacobian::zeros(); 2];
        MOUNTING.set(&mut mounting, &to_slave.transpose());
        MOUNTING.set(&mut lever, &(to_slave.transpose() * filter.lever.cross_matrix()));
        LEVER.set(&mut lever, &to_slave.transpose());
        let gyro_gain = gain(|rate| errors.corrected_rate(rate));
        let accel_gain = gain(|force| errors.corrected_force(force));
        let matrix_sd = |by_matrix: &dyn Fn(&mut Jacobian, &Vector3<f64>)| {
            by_rows(Matrix3::from_columns(&[0, 1, 2].map(|axis| {
                let (mut column, axis) = (Jacobian::zeros(), to_slave.column(axis).into_owned());
                MOUNTING.set(&mut column, &-axis.cross_matrix());
                by_matrix(&mut column, &axis);
                filter.sd(&column)
            })))
        };
        let scale_ppm = |gain: Matrix3<f64>| gain.diagonal().add_scalar(-1.0) * 1e6;
        let scale_sd_ppm = |variances: &[f64], scales: [usize; 3]| {
            Vector3::from(scales.map(|state| variances[state].sqrt() * 1e6))
        };
        let extended = !filter.settings.is_published();
        let mut found = Self {
            mounting_deg: filter.master_to_slave.inverse().scaled_axis().map(f64::to_degrees),
            mounting_sd_deg: filter.sd(&mounting).map(f64::to_degrees),
            lever_arm_m: to_slave.transpose() * filter.lever,
            lever_arm_sd_m: extended.then(|| filter.sd(&lever)),
            delay_s: filter.delay,
            delay_sd_s: extended.then(|| kalman.variance(DELAY).x.sqrt()),
            gyro_bias: errors.bias.gyro,
            gyro_bias_sd: kalman.variance(GYRO_BIAS).map(f64::sqrt),
            accel_bias: errors.bias.accel,
            accel_bias_sd: kalman.variance(ACCEL_BIAS).map(f64::sqrt),
            gyro_scale_ppm: scale_ppm(gyro_gain),
            gyro_scale_sd_ppm: scale_sd_ppm(kalman.variance(GYRO_MATRIX).as_slice(), GYRO_SCALES),
            accel_scale_ppm: scale_ppm(accel_gain),
            accel_scale_sd_ppm: scale_sd_ppm(
                kalman.variance(ACCEL_MATRIX).as_slice(),
                ACCEL_SCALES,
            ),
            gyro_matrix: by_rows(gyro_gain * to_slave),
            gyro_matrix_sd: matrix_sd(&|of, axis| GYRO_MATRIX.set(of, &by_gyro_matrix(axis))),
            accel_matrix: by_rows(accel_gain * to_slave),
            accel_matrix_sd: matrix_sd(&|of, axis| ACCEL_MATRIX.set(of, &by_accel_matrix(axis))),
            observed: Vec::new(),
            unobserved: Vec::new(),
        };
        let (gyro, accel) = (priors.sensors.gyro, priors.sensors.accel);
        let triples = [
            ("mounting", Some(found.mounting_sd_deg), OBSERVED_MOUNTING_DEG / OBSERVED_SD_SHARE),
            ("lever arm", found.lever_arm_sd_m, priors.lever),
            ("gyro bias", Some(found.gyro_bias_sd), gyro.bias),
            ("gyro scale", Some(found.gyro_scale_sd_ppm), gyro.matrix * 1e6),
            ("accel bias", Some(found.accel_bias_sd), accel.bias),
            ("accel scale", Some(found.accel_scale_sd_ppm), accel.matrix * 1e6),
        ];
        let shares = triples.into_iter().filter_map(|(name, sd, first)| Some((name, sd? / first)));
        let axes = shares.flat_map(|(name, shares)| {
            [("x", shares.x), ("y", shares.y), ("z", shares.z)]
                .map(|(axis, share)| (format!("{name} {axis}"), share))
        });
        for (name, share) in
            axes.chain(found.delay_sd_s.map(|sd| ("delay".into(), sd / priors.delay)))
        {
            if share <= OBSERVED_SD_SHARE { &mut found.observed } else { &mut found.unobserved }
                .push(name);
        }
        found
    }

    /// The axes of a quantity such as "gyro bias" that are not yet observed, as in "xz".
    pub fn unobserved_axes(&self, quantity: &str) -> String {
        let axes = self.unobserved.iter().filter_map(|name| name.strip_prefix(quantity));
        axes.map(str::trim).collect()
    }

    /// Whether the mounting is observed about all three axes.
    pub fn shows_mounting(&self) -> bool {
        self.unobserved_axes("mounting").is_empty()
    }

    /// Advice on the motion that would reveal the most important of the unobserved states.
    pub fn manoeuvre(&self) -> Option<String> {
        let lacks = |quantity| self.unobserved.iter().any(|name| name.starts_with(quantity));
        let advice = [
            ("mounting", "speed up, brake and turn, to show the mounting"),
            ("delay", "rock or turn to and fro, to show the delay"),
            ("lever arm", "turn briskly about two axes, to show the lever arm"),
            ("gyro bias", "keep moving, with some turns, to show the gyro's bias"),
            ("gyro scale", "roll, pitch and turn, to show the gyro's scales"),
            ("accel", "tilt far about two axes, to show the accelerometer's errors"),
        ];
        advice.into_iter().find(|(quantity, _)| lacks(*quantity)).map(|(_, text)| text.to_owned())
    }
}

/// The matrix that takes true vectors in the slave's axes to measured ones. It is the inverse of
/// the linear part of the correction.
fn gain(corrected: impl Fn(&Vector3<f64>) -> Vector3<f64>) -> Matrix3<f64> {
    let column = |axis| corrected(&Vector3::ith(axis, 1.0)) - corrected(&Vector3::zeros());
    Matrix3::from_columns(&[0, 1, 2].map(column)).try_inverse().unwrap_or_else(Matrix3::identity)
}

fn by_rows(matrix: Matrix3<f64>) -> [f64; 9] {
    std::array::from_fn(|cell| matrix[(cell / 3, cell % 3)])
}
