//! The first roll and pitch: the direction of the mean specific force, in axes that the gyros hold still.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{LEAST_TILT_SD, LEVELLING_SECONDS};
use crate::earth::{STANDARD_GRAVITY, from_euler_zyx};
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::time::Monotonic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Leveller {
    /// The two samples before this one.
    earlier: [Option<(Monotonic, ImuReading)>; 2],
    /// The median of the latest three samples.
    despiked: ImuReading,
    sum: IncrementSum,
    /// The integrals of the size of the specific force, and of its square.
    force_integral: f64,
    force_square_integral: f64,
    /// The mean size of the specific force, when that was too far from gravity's to level by.
    implausible_force: Option<f64>,
    /// The specific force had the right size, but the gyros turned it in all directions.
    is_tumbling: bool,
    /// The time between the latest two samples.
    interval: f64,
    /// The size of the mean force over the mean size of the force: near 1 for gravity, and small for noise.
    steadiness: f64,
}

impl Leveller {
    /// The latest readings, with any spike removed.
    pub fn despiked(&self) -> ImuReading {
        self.despiked
    }

    /// Takes in a sample. Once it has levelled, returns the attitude with a yaw of zero, and the tilt's sigma.
    pub fn push(&mut self, time: Monotonic, now: ImuReading) -> Option<(UnitQuaternion<f64>, f64)> {
        let [first, second] = self.earlier;
        self.earlier = [second, Some((time, now))];
        let ((_, first), (before, second)) = (first?, second?);
        let despiked = ImuReading {
            gyro: median(&first.gyro, &second.gyro, &now.gyro),
            accel: median(&first.accel, &second.accel, &now.accel),
        };
        self.despiked = despiked;
        let dt = time.seconds_since(before);
        self.interval = dt;
        self.sum.add(&Increment::steady(&despiked, dt));
        self.force_integral += despiked.accel.norm() * dt;
        self.force_square_integral += despiked.accel.norm_squared() * dt;
        if self.sum.dt < LEVELLING_SECONDS {
            return None;
        }

        let sum = std::mem::take(&mut self.sum);
        let size = std::mem::take(&mut self.force_integral) / sum.dt;
        let mean_square = std::mem::take(&mut self.force_square_integral) / sum.dt;
        let force = sum.end_to_start.inverse() * sum.velocity / sum.dt;
        let plausible = |force: f64| (0.6..1.6).contains(&(force / STANDARD_GRAVITY));
        self.implausible_force = (!plausible(size)).then_some(size);
        let shaking = (mean_square - force.norm_squared()).max(0.0).sqrt();
        let tilt_sd = LEAST_TILT_SD.hypot(0.5 * shaking / STANDARD_GRAVITY);
        self.steadiness = force.norm() / size;
        self.is_tumbling = plausible(size) && !plausible(force.norm());
        plausible(force.norm()).then(|| (tilt_of(&force), tilt_sd))
    }

    /// Why the readings do not allow levelling, if they do not.
    pub fn note(&self) -> Option<&'static str> {
        let Some(force) = self.implausible_force else {
            let note = "the gyro turns gravity every way: probably deg/s, not rad/s; say so with --units gyro:deg/s, or gyro_unit";
            return self.is_tumbling.then_some(note);
        };
        let near = |expected: f64| (0.7..1.4).contains(&(force / expected));
        // Gravity is steady in any unit. A force without gravity is noise, or swings to and fro.
        let is_steady = self.steadiness > 0.9;
        Some(if is_steady && near(1.0) {
            "specific force is near 1, not 9.8: probably g, not m/s²; say so with --units accel:g, or accel_unit"
        } else if is_steady && near(STANDARD_GRAVITY * self.interval) {
            "specific force is near 9.8 times the interval: probably increments; say so with --units gyro:rad,accel:m/s"
        } else if force < STANDARD_GRAVITY {
            "specific force is far below 9.8 m/s². Gravity has been taken out; log the total acceleration"
        } else {
            "specific force is far above 9.8 m/s²: check its units"
        })
    }
}

/// The attitude, with a yaw of zero, of a body at rest that feels this force.
pub fn tilt_of(force: &Vector3<f64>) -> UnitQuaternion<f64> {
    from_euler_zyx(&Vector3::new((-force.y).atan2(-force.z), force.x.atan2(force.yz().norm()), 0.0))
}

fn median(a: &Vector3<f64>, b: &Vector3<f64>, c: &Vector3<f64>) -> Vector3<f64> {
    a.inf(b).sup(&a.sup(b).inf(c))
}
