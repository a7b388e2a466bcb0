//! Coarse alignment of a slave that may be mounted any way round. It finds the rotation that best
//! takes the slave's mean rates and forces to the master's (Wahba's problem).
//!
//! Variations about the mean are free of the slave's biases, so they are weighted by their noise
//! alone. The means are weighted by the biases' priors. Gravity alone cannot give the rotation
//! about the vertical, so some motion is needed.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::buffer::SampleBuffer;
use super::master::MasterSample;
use super::tuning::{
    COARSE_FORCE_SD, COARSE_FORGETTING_FACTOR, COARSE_MAX_MISFIT, COARSE_MIN_WINDOWS,
    COARSE_MOUNTING_SD, COARSE_RATE_SD, COARSE_WINDOW_SECONDS,
};
use crate::earth::LocalEarth;
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;

/// Fading sums over pairs of vectors: one in the master's axes, and the same in the slave's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct VectorPairs {
    count: f64,
    master: Vector3<f64>,
    slave: Vector3<f64>,
    /// The sum of the outer products master · slaveᵀ.
    products: Matrix3<f64>,
    /// The sum of both vectors' squared lengths.
    squares: f64,
}

impl VectorPairs {
    fn add(&mut self, master: Vector3<f64>, slave: Vector3<f64>) {
        self.count = self.count * COARSE_FORGETTING_FACTOR + 1.0;
        self.master = self.master * COARSE_FORGETTING_FACTOR + master;
        self.slave = self.slave * COARSE_FORGETTING_FACTOR + slave;
        self.products = self.products * COARSE_FORGETTING_FACTOR + master * slave.transpose();
        self.squares =
            self.squares * COARSE_FORGETTING_FACTOR + master.norm_squared() + slave.norm_squared();
    }

    /// The outer product of the two means.
    fn of_means(&self) -> Matrix3<f64> {
        self.master * self.slave.transpose() / self.count.powi(2)
    }

    /// The sum of the outer products of the variations about the means.
    fn of_changes(&self) -> Matrix3<f64> {
        self.products - self.of_means() * self.count
    }

    /// The mean square of the variations, added over master and slave.
    fn motion(&self) -> f64 {
        let of_means = (self.master.norm_squared() + self.slave.norm_squared()) / self.count;
        (self.squares - of_means) / self.count
    }

    /// The part of [`Self::motion`] that this rotation leaves unexplained.
    fn misfit(&self, slave_to_master: &Matrix3<f64>) -> f64 {
        self.motion() - 2.0 * slave_to_master.dot(&self.of_changes()) / self.count
    }
}

/// The span over which the next pair of mean readings is being collected.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Window {
    /// The master's sample at the start.
    start: MasterSample,
    /// The slave's increments from the start up to `reached`.
    sum: IncrementSum,
    reached: Monotonic,
}

/// Estimates the mounting until it is good enough to start the filter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CoarseMounting {
    window: Option<Window>,
    rates: VectorPairs,
    forces: VectorPairs,
    /// Whether the slave's readings differ from the master's under every rotation.
    pub mismatched: bool,
}

impl CoarseMounting {
    /// Drops the present window if the slave has been silent for longer than the shortest window.
    pub fn skip(&mut self, silent_seconds: f64) {
        self.window.take_if(|_| silent_seconds > COARSE_WINDOW_SECONDS.start);
    }

    /// Adds the slave's samples up to `to` to the present window, before the buffer drops them.
    pub fn follow(&mut self, buffer: &SampleBuffer, to: Monotonic) {
        self.window.take_if(|window| !buffer.holds(window.reached));
        if let Some(Window { sum, reached, .. }) = &mut self.window {
            buffer.between(*reached, to).for_each(|(increment, _)| sum.add(&increment));
            *reached = to.max(*reached);
        }
    }

    /// Takes in a master's sample. Returns the rotation from the slave's axes to the master's, once
    /// the motion has determined it.
    pub fn push(
        &mut self,
        buffer: &SampleBuffer,
        master: &MasterSample,
    ) -> Option<UnitQuaternion<f64>> {
        self.follow(buffer, master.time);
        if self.window.is_some_and(|window| window.sum.dt < COARSE_WINDOW_SECONDS.start) {
            return None;
        }
        let next = Window { start: *master, sum: IncrementSum::default(), reached: master.time };
        let Window { start, sum, .. } = self.window.replace(next)?;
        if !COARSE_WINDOW_SECONDS.contains(&sum.dt) {
            return None;
        }
        let (by_master, by_slave) = (ideal_readings(&start, master, sum.dt), sum.total().mean());
        self.rates.add(by_master.gyro, by_slave.gyro);
        self.forces.add(by_master.accel, by_slave.accel);
        (self.rates.count >= COARSE_MIN_WINDOWS).then(|| self.solve()).flatten()
    }

    fn solve(&mut self) -> Option<UnitQuaternion<f64>> {
        let (rates, forces) = (&self.rates, &self.forces);
        let of_means = rates.of_means() / Grade::Mems.gyro().bias.powi(2)
            + forces.of_means() / Grade::Mems.accel().bias.powi(2);
        let (mut rate_variance, mut force_variance) =
            (COARSE_RATE_SD.powi(2), COARSE_FORCE_SD.powi(2));
        let (mut rotation, mut information) = (Matrix3::identity(), 0.0);
        // Each pass weights the rates and the forces by their residuals in the pass before.
        for _ in 0..3 {
            let profile = of_means
                + rates.of_changes() / rate_variance
                + forces.of_changes() / force_variance;
            let factors = profile.try_svd(true, true, f64::EPSILON, 200)?;
            let (u, v_t) = factors.u.zip(factors.v_t)?;
            let handedness = (u * v_t).determinant().signum();
            rotation = u * Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, handedness)) * v_t;
            information = factors.singular_values.y + handedness * factors.singular_values.z;
            rate_variance = COARSE_RATE_SD.powi(2).max(rates.misfit(&rotation));
            force_variance = COARSE_FORCE_SD.powi(2).max(forces.misfit(&rotation));
        }
        // Master and slave must feel about the same gravity, or the slave's units are wrong.
        let force_ratio = forces.slave.norm() / forces.master.norm();
        // A misfit that is small enough to come from gyro bias is not counted as a mismatch.
        let least_misfit = Grade::Mems.gyro().bias.powi(2);
        self.mismatched = !(0.7..1.4).contains(&force_ratio)
            || rates.misfit(&rotation) > (COARSE_MAX_MISFIT * rates.motion()).max(least_misfit);
        (!self.mismatched && information > COARSE_MOUNTING_SD.powi(-2)).then(|| {
            UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(rotation))
        })
    }
}

/// The mean readings that an ideal IMU on the master would give between two of its samples,
/// neglecting the Earth's rate.
fn ideal_readings(start: &MasterSample, end: &MasterSample, dt: f64) -> ImuReading {
    let (from, to) = (&start.state, &end.state);
    let gravity_integral_ned = Vector3::z() * (LocalEarth::at(&from.position).gravity * dt);
    let ned_to_start = from.body_to_ned.inverse();
    // The gyros' rotation is preferred, because the attitude of a master that is still finding its
    // heading jumps by degrees at each correction.
    let gyro_turn =
        start.gyro_attitude.zip(end.gyro_attitude).map(|(from, to)| from.inverse() * to);
    let rotation = gyro_turn.unwrap_or(ned_to_start * to.body_to_ned).scaled_axis();
    let velocity = ned_to_start * (to.velocity_ned - from.velocity_ned - gravity_integral_ned);
    Increment { dt, rotation, velocity }.mean()
}
