//! Learns the IMU's process noise while it navigates, in two ways.
//!
//! The grade lowers it. A gyro with a small bias is a good gyro, and comes with good accelerometers,
//! so the noise of a MEMS part is scaled down with the bias that the filter finds.
//!
//! The corrections raise it. In a filter whose noise is right, successive corrections of a state are
//! independent, so the square of their sum equals the variance that they removed (Mehra 1970). If it
//! is larger, the state drifts faster than was assumed: the IMU is shaking, or warming up.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::state::{ACCEL_BIAS, ATTITUDE, GYRO_BIAS, StateBlock, VELOCITY};

/// The smallest gyro bias that is typical of a MEMS part, in rad/s: 20 deg/h.
const MEMS_BIAS: f64 = 1e-4;
/// No gyro's noise is taken to be under the first share of a MEMS part's, and no accelerometer's
/// under the second.
const BEST_GRADES: (f64, f64) = (0.01, 0.1);
/// A learned excess fades over about this many seconds.
const MEMORY_SECONDS: f64 = 200.0;
/// The noise's variance is raised by at most this factor.
const MAX_EXCESS: f64 = 400.0;

/// No sum counts for more than this many variances, so that one outlier teaches little.
const MAX_RATIO: f64 = 16.0;

/// Each state that process noise drives, and the seconds over which its corrections are summed.
const DRIVEN: [(StateBlock<3>, f64); 4] =
    [(ATTITUDE, 5.0), (VELOCITY, 2.0), (GYRO_BIAS, 15.0), (ACCEL_BIAS, 15.0)];

/// Factors on the variances of the process noise.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NoiseScale {
    pub gyro: f64,
    pub accel: f64,
    pub gyro_walk: f64,
    pub accel_walk: f64,
}

impl Default for NoiseScale {
    fn default() -> Self {
        Self { gyro: 1.0, accel: 1.0, gyro_walk: 1.0, accel_walk: 1.0 }
    }
}

/// Fading sums for one triad of states.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Drift {
    corrections: Vector3<f64>,
    variance_removed: Vector3<f64>,
    log_excess: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AdaptiveNoise {
    drifts: [Drift; 4],
    pub seconds: f64,
}

impl AdaptiveNoise {
    /// Both triads seem far noisier than any IMU is. It is more likely the filter that is wrong.
    pub fn is_exhausted(&self) -> bool {
        self.drifts[..2].iter().all(|drift| drift.log_excess > (MAX_EXCESS / 2.0).ln())
    }

    /// Takes in what the updates of the last `seconds` did to the leading filter.
    pub fn learn(&mut self, filter: &mut Filter, seconds: f64, trusted: bool) -> NoiseScale {
        self.seconds += seconds;
        let (corrections, removed) = filter.kalman.take_progress();
        for (drift, (block, span)) in self.drifts.iter_mut().zip(DRIVEN) {
            let kept = (-seconds / span).exp();
            drift.corrections = drift.corrections * kept + block.of(&corrections);
            drift.variance_removed = drift.variance_removed * (kept * kept) + block.of(&removed);
            if !trusted {
                *drift = Drift { log_excess: drift.log_excess, ..Drift::default() };
                continue;
            }
            let left = filter.kalman.variance(block);
            let surplus = (0..3).map(|axis| {
                let removed = drift.variance_removed[axis] + f64::MIN_POSITIVE;
                let ratio = (drift.corrections[axis].powi(2) / removed).min(MAX_RATIO);
                // A state that the updates hardly touch says nothing of its noise.
                (ratio - 1.0) * removed / (removed + left[axis] / 10.0)
            });
            let rate = surplus.sum::<f64>() / (3.0 * span.max(DRIVEN[0].1));
            let faded = drift.log_excess * (1.0 - seconds / MEMORY_SECONDS);
            drift.log_excess = (faded + rate * seconds).clamp(0.0, MAX_EXCESS.ln());
        }
        let [gyro, accel, gyro_walk, accel_walk] = self.drifts.map(|drift| drift.log_excess.exp());
        let grade = grade(filter);
        let share = |grade: f64, best: f64| grade.clamp(best, 1.0).powi(2);
        // What looks like noise is often a bias on the move, so it raises the bias's walk too.
        let [gyro_walk, accel_walk] =
            [gyro_walk * gyro, accel_walk * accel].map(|it| it.min(MAX_EXCESS));
        NoiseScale {
            gyro: gyro * share(grade, BEST_GRADES.0),
            accel: accel * share(grade, BEST_GRADES.1),
            // Between grades, a gyro's stability differs about five times more than its noise does.
            gyro_walk: gyro_walk * share(grade / 5.0, BEST_GRADES.0 / 5.0),
            accel_walk: accel_walk * share(grade, BEST_GRADES.1),
        }
    }
}

/// The size of the gyro's bias over that of a MEMS part, judged by the axes that are best known.
fn grade(filter: &Filter) -> f64 {
    let to_ned = filter.kinematics.body_to_ned.to_rotation_matrix();
    let bias = to_ned * filter.imu_errors.bias.gyro;
    let variance = (to_ned * filter.kalman.covariance(GYRO_BIAS) * to_ned.transpose()).diagonal();
    let squares = bias.component_mul(&bias) + variance;
    // An axis counts fully once it is known about as well as the level axes are.
    let known = variance.xy().max();
    let weights = variance.map(|it| (known / it).min(1.0).powi(2));
    (squares.dot(&weights) / weights.sum()).sqrt() / MEMS_BIAS
}
