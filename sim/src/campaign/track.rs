//! A motion kept as a table, so that a pose costs little however the motion was made.

use nalgebra::{UnitQuaternion, Vector3};

use crate::motion::{Motion, Truth, ease_in};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};

/// Seconds between knots. No sampling rate divides it, so samples fall anywhere between knots.
pub const STEP: f64 = 0.037;
/// The table reaches this many seconds beyond each end of the run, for fixes that look back.
pub const MARGIN: f64 = 3.0;

/// The control points of a uniform cubic B-spline, whose acceleration is continuous.
pub struct Track {
    pub origin: Geodetic,
    pub knots: Vec<Knot>,
    /// Where the IMU is in the vehicle's axes.
    pub imu_offset: Vector3<f64>,
    pub imu_to_vehicle: UnitQuaternion<f64>,
}

pub struct Knot {
    pub displacement: Vector3<f64>,
    /// The vehicle's roll, pitch and yaw, not wrapped.
    pub euler: Vector3<f64>,
    /// The share of the vehicle's full vibration.
    pub vibration: f64,
    /// The velocity of the water that carries a boat.
    pub current_ned: Vector3<f64>,
}

impl Track {
    /// The truth in the IMU's axes, at a point that lies `lever` from the IMU in those axes.
    pub fn truth_from_imu(&self, t: f64, lever: &Vector3<f64>) -> Truth {
        let truth = self.truth(t, &(self.imu_offset + self.imu_to_vehicle * lever));
        let vehicle_to_imu = self.imu_to_vehicle.inverse();
        Truth {
            body_to_ned: truth.body_to_ned * self.imu_to_vehicle,
            rate: vehicle_to_imu * truth.rate,
            specific_force: vehicle_to_imu * truth.specific_force,
            ..truth
        }
    }

    /// A boat's speed along its own axis, through water that moves with the current.
    pub fn speed_through_water(&self, t: f64) -> f64 {
        let truth = self.truth(t, &Vector3::zeros());
        let current_ned = self.knots[((t + MARGIN) / STEP) as usize].current_ned;
        (truth.body_to_ned.inverse() * (truth.velocity_ned - current_ned)).x.max(0.0)
    }

    pub fn vibration(&self, t: f64) -> f64 {
        self.knots[((t + MARGIN) / STEP) as usize].vibration
    }
}

impl Motion for Track {
    fn origin(&self) -> Geodetic {
        self.origin
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let place = (t + MARGIN) / STEP;
        let (index, x) = (place as usize, place.fract());
        let inner = |x: f64| 4.0 + x * x * (3.0 * x - 6.0);
        let weights = [(1.0 - x).powi(3), inner(x), inner(1.0 - x), x.powi(3)];
        // The spline is summed from differences between knots, which keeps rounding out of the
        // acceleration even far from the origin.
        let blend = |part: fn(&Knot) -> Vector3<f64>| {
            let centre = part(&self.knots[index]);
            let knots = self.knots[index - 1..].iter().zip(weights);
            centre + knots.map(|(knot, it)| (part(knot) - centre) * it).sum::<Vector3<f64>>() / 6.0
        };
        (blend(|knot| knot.displacement), from_euler_zyx(&blend(|knot| knot.euler)))
    }
}

/// A quantity that moves smoothly from one level to the next.
pub struct Profile {
    initial: f64,
    /// The level after the last change.
    pub level: f64,
    /// Each change's start and duration in seconds, and its size.
    changes: Vec<(f64, f64, f64)>,
}

impl Profile {
    pub fn new(initial: f64) -> Self {
        Self { initial, level: initial, changes: Vec::new() }
    }

    /// Adds a change, and returns the time at which it is over.
    pub fn change_by(&mut self, size: f64, start: f64, duration: f64) -> f64 {
        self.changes.push((start, duration, size));
        self.level += size;
        start + duration
    }

    /// Changes at a mean of `pace` per second, and over one second at least. Returns when it ends.
    pub fn change_to(&mut self, level: f64, start: f64, pace: f64) -> f64 {
        let size = level - self.level;
        self.change_by(size, start, (size.abs() / pace).max(1.0))
    }

    pub fn first_change(&self) -> f64 {
        self.changes.first().map_or(f64::INFINITY, |change| change.0)
    }

    pub fn at(&self, t: f64) -> f64 {
        let changes = self.changes.iter();
        self.initial + changes.map(|&(start, span, by)| by * ease_in(t, start, span)).sum::<f64>()
    }

    /// The change per second.
    pub fn slope(&self, t: f64) -> f64 {
        (self.at(t + STEP) - self.at(t - STEP)) / (2.0 * STEP)
    }
}
