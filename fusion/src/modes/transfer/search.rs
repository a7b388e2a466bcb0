//! A rough mounting, however the slave is turned: the rotation that best takes its mean rates and
//! forces to the master's (Wahba's problem).
//!
//! Their changes are free of the slave's biases, and count fully. Their means count as far as the
//! biases allow. Gravity alone leaves the turn about the vertical open.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::master::MasterSample;
use super::track::Track;
use crate::earth::LocalEarth;
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;

const WINDOW_SECONDS: std::ops::Range<f64> = 0.45..2.5;
/// What a window keeps of those before it.
const MEMORY: f64 = 0.99;
const LEAST_WINDOWS: f64 = 4.0;
/// The least error of a window's mean rate and force.
const RATE_SD: f64 = 0.003;
const FORCE_SD: f64 = 0.05;
const GOOD_ENOUGH: f64 = 0.05;
/// The two have moved differently if this share of their motion is left unexplained.
const MAX_MISFIT: f64 = 0.15;

/// Weighted sums over pairs of a master's vector and a slave's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Pairs {
    count: f64,
    master: Vector3<f64>,
    slave: Vector3<f64>,
    products: Matrix3<f64>,
    squares: f64,
}

impl Pairs {
    fn add(&mut self, master: Vector3<f64>, slave: Vector3<f64>) {
        self.count = self.count * MEMORY + 1.0;
        self.master = self.master * MEMORY + master;
        self.slave = self.slave * MEMORY + slave;
        self.products = self.products * MEMORY + master * slave.transpose();
        self.squares = self.squares * MEMORY + master.norm_squared() + slave.norm_squared();
    }

    fn of_means(&self) -> Matrix3<f64> {
        self.master * self.slave.transpose() / self.count.powi(2)
    }

    fn of_changes(&self) -> Matrix3<f64> {
        self.products - self.of_means() * self.count
    }

    /// The mean square of both sides' changes.
    fn motion(&self) -> f64 {
        let of_means = (self.master.norm_squared() + self.slave.norm_squared()) / self.count;
        (self.squares - of_means) / self.count
    }

    /// How much of that the rotation leaves.
    fn misfit(&self, slave_to_master: &Matrix3<f64>) -> f64 {
        self.motion() - 2.0 * slave_to_master.dot(&self.of_changes()) / self.count
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Search {
    /// The master at the start of the window, and what the slave has felt since, and up to when.
    window: Option<(MasterSample, IncrementSum, Monotonic)>,
    rates: Pairs,
    forces: Pairs,
    /// The slave does not feel what the master does, under any rotation.
    pub mismatched: bool,
}

impl Search {
    /// Gives up the present window if the slave has been silent for as long as a window.
    pub fn skip(&mut self, silent_seconds: f64) {
        self.window.take_if(|_| silent_seconds > WINDOW_SECONDS.start);
    }

    pub fn follow(&mut self, track: &Track, to: Monotonic) {
        self.window.take_if(|(.., reached)| !track.holds(*reached));
        if let Some((_, sum, reached)) = &mut self.window {
            track.between(*reached, to).for_each(|(increment, _)| sum.add(&increment));
            *reached = to.max(*reached);
        }
    }

    /// The rotation from the slave's axes to the master's, once the motion has shown it.
    pub fn push(&mut self, track: &Track, master: &MasterSample) -> Option<UnitQuaternion<f64>> {
        self.follow(track, master.time);
        if self.window.is_some_and(|(_, sum, _)| sum.dt < WINDOW_SECONDS.start) {
            return None;
        }
        let (start, sum, _) =
            self.window.replace((*master, IncrementSum::default(), master.time))?;
        if !WINDOW_SECONDS.contains(&sum.dt) {
            return None;
        }
        let (by_master, by_slave) = (felt_between(&start, master, sum.dt), sum.total().mean());
        self.rates.add(by_master.gyro, by_slave.gyro);
        self.forces.add(by_master.accel, by_slave.accel);
        (self.rates.count >= LEAST_WINDOWS).then(|| self.solve()).flatten()
    }

    fn solve(&mut self) -> Option<UnitQuaternion<f64>> {
        let (rates, forces) = (&self.rates, &self.forces);
        let of_means = rates.of_means() / Grade::Mems.gyro().bias.powi(2)
            + forces.of_means() / Grade::Mems.accel().bias.powi(2);
        let (mut rate_variance, mut force_variance) = (RATE_SD.powi(2), FORCE_SD.powi(2));
        let (mut rotation, mut information) = (Matrix3::identity(), 0.0);
        // Each pass weighs rates and forces by how well the one before fitted them.
        for _ in 0..3 {
            let profile = of_means
                + rates.of_changes() / rate_variance
                + forces.of_changes() / force_variance;
            let factors = profile.try_svd(true, true, f64::EPSILON, 200)?;
            let (u, v_t) = factors.u.zip(factors.v_t)?;
            let hand = (u * v_t).determinant().signum();
            rotation = u * Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, hand)) * v_t;
            information = factors.singular_values.y + hand * factors.singular_values.z;
            rate_variance = RATE_SD.powi(2).max(rates.misfit(&rotation));
            force_variance = FORCE_SD.powi(2).max(forces.misfit(&rotation));
        }
        let weight_ratio = forces.slave.norm() / forces.master.norm();
        // A misfit that the gyro's bias could cause accuses nothing.
        let least_misfit = Grade::Mems.gyro().bias.powi(2);
        self.mismatched = !(0.7..1.4).contains(&weight_ratio)
            || rates.misfit(&rotation) > (MAX_MISFIT * rates.motion()).max(least_misfit);
        (!self.mismatched && information > GOOD_ENOUGH.powi(-2)).then(|| {
            UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(rotation))
        })
    }
}

/// The mean readings of an ideal IMU on the master, but for the Earth's rate.
fn felt_between(start: &MasterSample, end: &MasterSample, dt: f64) -> ImuReading {
    let (from, to) = (&start.state, &end.state);
    let fall = Vector3::z() * (LocalEarth::at(&from.position).gravity * dt);
    let ned_to_start = from.body_to_ned.inverse();
    // A master that is still finding its heading turns by degrees at a correction.
    let felt_turn = start.by_gyros.zip(end.by_gyros).map(|(from, to)| from.inverse() * to);
    let rotation = felt_turn.unwrap_or(ned_to_start * to.body_to_ned).scaled_axis();
    let velocity = ned_to_start * (to.velocity_ned - from.velocity_ned - fall);
    Increment { dt, rotation, velocity }.mean()
}
