//! Learns the IMU's process noise while the filter navigates, in two ways.
//!
//! The IMU's grade lowers the noise. A gyro with a small bias is a good gyro, and comes with good
//! accelerometers. So the noise of a MEMS part is scaled down with the bias that the filter finds.
//!
//! The filter's corrections raise it. If the process noise is right, successive corrections of a
//! state are independent, so the square of their sum equals the variance that they removed (Mehra
//! 1970). If it is larger, the state drifts faster than was assumed: the IMU shakes, or warms up.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::{Filter, NoiseScale};
use super::state::{ACCEL_BIAS, ATTITUDE, GYRO_BIAS, StateBlock, VELOCITY};
use super::tuning::{
    BEST_NOISE_SHARES, CORRECTION_SECONDS, MAX_CORRECTION_RATIO, MAX_NOISE_EXCESS, MEMS_GYRO_BIAS,
    NOISE_MEMORY_SECONDS,
};

/// The states that the four parts of [`NoiseScale`] drive, in its order.
const DRIVEN: [StateBlock<3>; 4] = [ATTITUDE, VELOCITY, GYRO_BIAS, ACCEL_BIAS];

/// How the filter has lately corrected one triad of states.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Drift {
    /// Fading sums of the corrections, and of the variance that they removed.
    corrections: Vector3<f64>,
    variance_removed: Vector3<f64>,
    /// The log of the factor by which the triad's process noise is raised.
    log_excess: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AdaptiveNoise {
    drifts: [Drift; 4],
    /// How long it has been learning.
    pub seconds: f64,
}

impl AdaptiveNoise {
    /// The gyro and the accelerometer both seem far noisier than any real IMU is. It is then more
    /// likely that the filter is wrong.
    pub fn is_implausible(&self) -> bool {
        self.drifts[..2].iter().all(|drift| drift.log_excess > (MAX_NOISE_EXCESS / 2.0).ln())
    }

    /// Takes in what the updates of the last `seconds` did to the leading filter. Unless they are
    /// `trusted` to reflect the IMU, the noise stays as it is.
    pub fn learn(&mut self, filter: &mut Filter, seconds: f64, trusted: bool) -> NoiseScale {
        self.seconds += seconds;
        let progress = filter.kalman.take_progress();
        for ((drift, block), span) in self.drifts.iter_mut().zip(DRIVEN).zip(CORRECTION_SECONDS) {
            if !trusted {
                *drift = Drift { log_excess: drift.log_excess, ..Drift::default() };
                continue;
            }
            let kept = (-seconds / span).exp();
            drift.corrections = drift.corrections * kept + block.of(&progress.corrections);
            drift.variance_removed =
                drift.variance_removed * (kept * kept) + block.of(&progress.variance_removed);
            let left = filter.kalman.variance(block);
            let surplus = (0..3).map(|axis| {
                let removed = drift.variance_removed[axis] + f64::MIN_POSITIVE;
                let ratio = (drift.corrections[axis].powi(2) / removed).min(MAX_CORRECTION_RATIO);
                // A state that the updates hardly touch says nothing of its noise.
                (ratio - 1.0) * removed / (removed + left[axis] / 10.0)
            });
            // No triad's noise changes faster than the attitude's may.
            let rate = surplus.sum::<f64>() / (3.0 * span.max(CORRECTION_SECONDS[0]));
            let faded = drift.log_excess * (1.0 - seconds / NOISE_MEMORY_SECONDS);
            drift.log_excess = (faded + rate * seconds).clamp(0.0, MAX_NOISE_EXCESS.ln());
        }
        let [gyro, accel, gyro_walk, accel_walk] = self.drifts.map(|drift| drift.log_excess.exp());
        let (grade, (best_gyro, best_accel)) = (grade(filter), BEST_NOISE_SHARES);
        let share = |grade: f64, best: f64| grade.clamp(best, 1.0).powi(2);
        // What looks like white noise is often a bias that moves, so it raises the bias's walk too.
        let [gyro_walk, accel_walk] =
            [gyro_walk * gyro, accel_walk * accel].map(|it| it.min(MAX_NOISE_EXCESS));
        NoiseScale {
            gyro: gyro * share(grade, best_gyro),
            accel: accel * share(grade, best_accel),
            // Between grades, a gyro's stability differs about five times more than its noise does.
            gyro_walk: gyro_walk * share(grade / 5.0, best_gyro / 5.0),
            accel_walk: accel_walk * share(grade, best_accel),
        }
    }
}

/// The size of the gyro's bias over that of a MEMS part, judged by the axes that are best known.
fn grade(filter: &Filter) -> f64 {
    let to_ned = filter.kinematics.body_to_ned.to_rotation_matrix();
    let bias = to_ned * filter.imu_errors.bias.gyro;
    let variance = (to_ned * filter.kalman.covariance(GYRO_BIAS) * to_ned.transpose()).diagonal();
    let squares = bias.component_mul(&bias) + variance;
    // The vertical axis counts fully once it is known about as well as the horizontal ones are.
    let known = variance.xy().max();
    let weights = variance.map(|it| (known / it).min(1.0).powi(2));
    (squares.dot(&weights) / weights.sum()).sqrt() / MEMS_GYRO_BIAS
}
