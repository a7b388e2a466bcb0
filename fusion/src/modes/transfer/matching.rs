//! The measurement update with a master's sample (Yang et al. 2015, eq. 3-4).
//!
//! Velocity is always matched. Position is not: the slave's is simply reset to the master's. With
//! attitude matching, the attitude is a second measurement. Without it, the mounting is the
//! difference between the master's attitude and the one that velocity matching finds for the slave.

use nalgebra::{Matrix1, Matrix3, SMatrix, SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::master::MasterSample;
use super::prediction::MasterPrediction;
use super::settings::Matching;
use super::state::*;
use super::tuning::{
    INITIAL_VELOCITY_SD, JUMP_MARGINS, MASTER_ATTITUDE_ERROR_SECONDS, MASTER_ATTITUDE_NOISE_SD,
    MASTER_NOISE_GAIN, MASTER_VELOCITY_ERROR_SECONDS, MASTER_VELOCITY_NOISE_SD,
    PUBLISHED_JUMP_MARGINS,
};
use crate::earth::LocalEarth;
use crate::ekf::observation;
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, VELOCITY};
use crate::tuning::{GATE_SIGMAS, MAX_NOISE_FACTOR};

/// The part of a master's sample that is too far from its prediction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Jump {
    Position,
    Velocity,
    /// The attitude, with the size of the jump in radians.
    Attitude(f64),
}

impl Jump {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Position => "the master's position jumped: it is ignored unless that lasts",
            Self::Velocity => "the master's velocity jumped: it is ignored unless that lasts",
            Self::Attitude(_) => "the master's attitude jumped: it is ignored unless that lasts",
        }
    }
}

/// Matches the slave to the master, for as long as the slave has a state of its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Matcher {
    previous: MasterSample,
    /// The measured variance of the master's velocity noise over the assumed one, per axis.
    velocity_noise_factor: Vector3<f64>,
    /// The same for its attitude noise.
    attitude_noise_factor: Vector3<f64>,
}

impl Matcher {
    /// Initialises the slave's position, velocity and attitude from the master's.
    pub fn attach(filter: &mut Filter, master: &MasterSample) -> Self {
        let matcher = Self {
            previous: *master,
            velocity_noise_factor: Vector3::repeat(1.0),
            attitude_noise_factor: Vector3::repeat(1.0),
        };
        (filter.master_velocity_error, filter.master_attitude_error) = Default::default();
        for (block, variance) in [
            (MASTER_VELOCITY, master.velocity_variance),
            (MASTER_ATTITUDE, master.attitude_variance),
        ] {
            filter.kalman.reset(block, 0.0);
            if !filter.settings.is_published() {
                filter.kalman.add_noise(block, &Matrix3::from_diagonal(&variance));
            }
        }
        filter.kinematics = master.state;
        filter.kinematics.body_to_ned *= filter.master_to_slave.inverse();
        filter.earth = LocalEarth::at(&master.state.position);
        let [position, velocity, attitude] = matcher.observe(filter, master);
        reset_to_observation(filter, ATTITUDE, &attitude);
        reset_to_observation(filter, POSITION, &position);
        filter.kinematics.velocity_ned += velocity.innovation;
        filter.kalman.reset(VELOCITY, INITIAL_VELOCITY_SD);
        matcher
    }

    /// Updates the filter, which must be at the sample's instant. If part of the sample fails its
    /// gate, nothing is fused and that part is returned.
    pub fn fuse(&mut self, filter: &mut Filter, master: &MasterSample) -> Result<(), Jump> {
        let published = filter.settings.is_published();
        if !published {
            self.age_master_errors(filter, master);
        }
        let [position, velocity, attitude] = self.observe(filter, master);
        let slack = if published { PUBLISHED_JUMP_MARGINS } else { JUMP_MARGINS };
        for (observation, slack, jump) in [
            (&attitude, slack[2], Jump::Attitude(attitude.innovation.norm())),
            (&velocity, slack[1], Jump::Velocity),
            (&position, slack[0], Jump::Position),
        ] {
            if mahalanobis_distance(filter, observation, slack) > GATE_SIGMAS {
                return Err(jump);
            }
        }
        let matches_attitude = filter.settings.matching() == Matching::VelocityAttitude;
        let error = if published {
            published_update(filter, &velocity)
        } else {
            if matches_attitude {
                update(filter, &attitude, &mut self.attitude_noise_factor);
            }
            update(filter, &velocity, &mut self.velocity_noise_factor);
            if !matches_attitude {
                fuse_initial_mounting(filter, master);
            }
            filter.kalman.take_error()
        };
        filter.correct(&error);

        let [mut position, _, mut attitude] = self.observe(filter, master);
        // The update has changed the delay, but the filter is still at the instant that the old
        // delay gave. The innovations are corrected for the difference.
        let early = filter.now.time.seconds_since(master.time) + filter.delay;
        for observation in [&mut position, &mut attitude] {
            observation.innovation -= observation.jacobian.column(DELAY.start) * early;
        }
        reset_to_observation(filter, POSITION, &position);
        if !matches_attitude {
            reset_to_observation(filter, MOUNTING, &attitude);
        }
        if published {
            filter.lever = filter.master_to_slave * filter.settings.lever;
        }
        Ok(())
    }

    /// The observations of the master's position, velocity and attitude, in that order.
    pub fn observe(&self, filter: &Filter, master: &MasterSample) -> [Observation; 3] {
        let MasterPrediction {
            state,
            position,
            mut velocity,
            mut attitude,
            unmodelled_velocity_variance,
            unmodelled_attitude_variance,
            ..
        } = filter.predict_master(&Vector3::zeros());
        MASTER_VELOCITY.set(&mut velocity, &Matrix3::identity());
        MASTER_ATTITUDE.set(&mut attitude, &Matrix3::identity());
        let turn = (master.state.body_to_ned * state.body_to_ned.inverse()).scaled_axis();
        [
            Observation::with_jacobian(
                master.state.position.ned_from(&state.position),
                position,
                master.position_variance,
            ),
            Observation::with_jacobian(
                master.state.velocity_ned - state.velocity_ned - filter.master_velocity_error,
                velocity,
                (self.velocity_noise_factor * MASTER_VELOCITY_NOISE_SD.powi(2))
                    .add_scalar(unmodelled_velocity_variance),
            ),
            Observation::with_jacobian(
                turn - filter.master_attitude_error,
                attitude,
                (self.attitude_noise_factor * MASTER_ATTITUDE_NOISE_SD.powi(2))
                    .add_scalar(unmodelled_attitude_variance),
            ),
        ]
    }

    /// Propagates the master's own errors as Gauss-Markov processes. When the master's sigma falls
    /// it has just been corrected, so only a matching share of its old error is kept.
    fn age_master_errors(&mut self, filter: &mut Filter, master: &MasterSample) {
        let before = std::mem::replace(&mut self.previous, *master);
        let dt = master.time.seconds_since(before.time).abs();
        let kalman = &mut filter.kalman;
        let mut age = |block, error: &mut Vector3<f64>, old: Vector3<f64>, new, seconds: f64| {
            let fading = (-dt / seconds).exp();
            let kept =
                old.zip_map(&new, |old, new| if new < old { fading * new / old } else { fading });
            let fresh = new - kept.component_mul(&kept).component_mul(&old);
            error.component_mul_assign(&kept);
            kalman.transform(block, &Matrix3::from_diagonal(&kept));
            kalman.add_noise(block, &Matrix3::from_diagonal(&fresh));
        };
        let (old, new) = (before.velocity_variance, master.velocity_variance);
        age(
            MASTER_VELOCITY,
            &mut filter.master_velocity_error,
            old,
            new,
            MASTER_VELOCITY_ERROR_SECONDS,
        );
        let (old, new) = (before.attitude_variance, master.attitude_variance);
        age(
            MASTER_ATTITUDE,
            &mut filter.master_attitude_error,
            old,
            new,
            MASTER_ATTITUDE_ERROR_SECONDS,
        );
    }
}

/// The size of the innovation in sigmas, with a further sigma of `slack` on each axis.
fn mahalanobis_distance(filter: &Filter, observation: &Observation, slack: f64) -> f64 {
    let noise = Matrix3::from_diagonal(&observation.variance.add_scalar(slack * slack));
    let factor = (filter.covariance_of(&observation.jacobian) + noise).cholesky();
    let innovation = &observation.innovation;
    factor.map_or(f64::INFINITY, |factor| innovation.dot(&factor.solve(innovation)).sqrt())
}

/// Fuses an observation, and adapts its noise factor to the innovations, because a mount that
/// shakes adds noise. One innovation counts for at most four sigmas.
fn update(filter: &mut Filter, observation: &Observation, noise_factor: &mut Vector3<f64>) {
    let test = filter.kalman.update(observation, f64::MAX);
    for (factor, (innovation, variance)) in
        noise_factor.iter_mut().zip(test.innovation().iter().zip(test.variance()))
    {
        let excess = (innovation * innovation / variance).min(16.0) - 1.0;
        *factor = (*factor * (1.0 + MASTER_NOISE_GAIN * excess)).clamp(1.0, MAX_NOISE_FACTOR);
    }
}

/// Keeps the yaw error within the linear range. In steady motion velocity matching cannot observe
/// yaw, and an uncalibrated gyro soon loses it. The initial mounting is still roughly right, so the
/// yaw that it implies is fused whenever that is the more certain.
fn fuse_initial_mounting(filter: &mut Filter, master: &MasterSample) {
    let variance = 2.0 * filter.settings.priors().mounting.powi(2) + master.attitude_variance.z;
    if filter.kalman.variance(ATTITUDE).z > variance {
        let expected = master.state.body_to_ned * filter.initial_slave_to_master;
        let innovation = (expected * filter.kinematics.body_to_ned.inverse()).scaled_axis();
        // Only yaw is fused. The initial mounting's error is the same every time, so it must not be
        // averaged into the tilt, which is known better.
        let mut jacobian = SMatrix::<f64, 1, STATES>::zeros();
        ATTITUDE.vertical().set(&mut jacobian, &Matrix1::identity());
        let (innovation, variance) = ([innovation.z].into(), [variance].into());
        let observation = observation::Observation::with_jacobian(innovation, jacobian, variance);
        filter.kalman.update(&observation, f64::MAX);
    }
}

/// The paper's update, with H = [I 0] and a fixed R (eq. 3). Returns the error state.
fn published_update(filter: &mut Filter, velocity: &Observation) -> SVector<f64, STATES> {
    // The paper gives full weight to every innovation, but `Kalman::update` down-weights outliers.
    // The update is linear, so scaling the innovation down and the correction up avoids that.
    const SHRUNK: f64 = 1e-9;
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    let variance = Vector3::repeat(
        MASTER_VELOCITY_NOISE_SD.powi(2) * filter.settings.tuning.measurement_noise_factor(),
    );
    let observation = Observation::with_jacobian(velocity.innovation * SHRUNK, jacobian, variance);
    filter.kalman.update(&observation, f64::MAX);
    filter.kalman.take_error() / SHRUNK
}

/// Resets a block of states so that the observation holds exactly, without changing the other
/// states. The observation's Jacobian by that block must be a rotation.
fn reset_to_observation(filter: &mut Filter, block: StateBlock<3>, observation: &Observation) {
    let undo = observation.jacobian.fixed_columns::<3>(block.start).transpose();
    let mut by_others = -undo * observation.jacobian;
    block.set(&mut by_others, &Matrix3::zeros());
    filter.kalman.reset(block, 0.0);
    filter.kalman.propagate(block, ALL, &by_others);
    let noise = undo * Matrix3::from_diagonal(&observation.variance) * undo.transpose();
    filter.kalman.add_noise(block, &noise);
    let mut error = SVector::<f64, STATES>::zeros();
    error.fixed_rows_mut::<3>(block.start).copy_from(&(undo * observation.innovation));
    filter.absorb(&error);
}
