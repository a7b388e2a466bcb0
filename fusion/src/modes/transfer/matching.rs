//! Corrects the slave by a sample of the master's.
//!
//! Velocity is always matched. Position is taken as it comes. Attitude is either matched too, or
//! else gives the mounting, from the attitude that velocity matching has found for the slave.

use nalgebra::{Matrix1, Matrix3, SMatrix, SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::master::MasterSample;
use super::settings::Matching;
use super::state::*;
use super::view::View;
use crate::earth::LocalEarth;
use crate::ekf::kalman;
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, VELOCITY};
use crate::tuning::{GATE_SIGMAS, MAX_NOISE_FACTOR};

/// The white noise of the master's velocity (Table 1) and attitude, unless more is measured.
const VELOCITY_SD: f64 = 0.01;
const ATTITUDE_SD: f64 = 2e-4;
/// Table 1.
const FIRST_VELOCITY_SD: f64 = 1.0;
/// How fast the measured noise follows, per sample.
const NOISE_GAIN: f64 = 0.03;
/// How long a master's own errors last.
const VELOCITY_SECONDS: f64 = 3.0;
const ATTITUDE_SECONDS: f64 = 60.0;
/// These are added to the sigmas when a jump is judged: in m, m/s and rad.
const JUMP_SLACK: [f64; 3] = [0.5, 0.03, 1e-3];
/// The published filter's sigmas leave out the lever arm and the delay.
const PUBLISHED_JUMP_SLACK: [f64; 3] = [1.0, 0.5, 0.02];

/// Which part of the master's sample is far from the slave's prediction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Jump {
    Position,
    Velocity,
    /// Through this angle.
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Matcher {
    previous: MasterSample,
    /// How many times noisier than assumed the velocity and the attitude have been, as variances.
    noise_factors: [Vector3<f64>; 2],
}

impl Matcher {
    /// Starts the slave's position, velocity and attitude from the master's.
    pub fn attach(filter: &mut Filter, master: &MasterSample) -> Self {
        let matcher = Self { previous: *master, noise_factors: [Vector3::repeat(1.0); 2] };
        (filter.master_velocity, filter.master_attitude) = Default::default();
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
        adopt(filter, ATTITUDE, &attitude);
        adopt(filter, POSITION, &position);
        filter.kinematics.velocity_ned += velocity.innovation;
        filter.kalman.reset(VELOCITY, FIRST_VELOCITY_SD);
        matcher
    }

    /// The filter must stand at the instant that the sample describes.
    pub fn fuse(&mut self, filter: &mut Filter, master: &MasterSample) -> Result<(), Jump> {
        let published = filter.settings.is_published();
        if !published {
            self.age_master_errors(filter, master);
        }
        let [position, velocity, attitude] = self.observe(filter, master);
        let slack = if published { PUBLISHED_JUMP_SLACK } else { JUMP_SLACK };
        for (observation, slack, jump) in [
            (&attitude, slack[2], Jump::Attitude(attitude.innovation.norm())),
            (&velocity, slack[1], Jump::Velocity),
            (&position, slack[0], Jump::Position),
        ] {
            if sigmas_off(filter, observation, slack) > GATE_SIGMAS {
                return Err(jump);
            }
        }
        let matches_attitude = filter.settings.matching() == Matching::VelocityAttitude;
        let error = if published {
            published_update(filter, &velocity)
        } else {
            if matches_attitude {
                update(filter, &attitude, &mut self.noise_factors[1]);
            }
            update(filter, &velocity, &mut self.noise_factors[0]);
            if !matches_attitude {
                hold_near_rough_mounting(filter, master);
            }
            filter.kalman.take_error()
        };
        filter.correct(&error);

        let [mut position, _, mut attitude] = self.observe(filter, master);
        // The filter still stands where the delay before this correction put it.
        let early = filter.now.time.seconds_since(master.time) + filter.delay;
        for observation in [&mut position, &mut attitude] {
            observation.innovation -= observation.jacobian.column(DELAY.start) * early;
        }
        adopt(filter, POSITION, &position);
        if !matches_attitude {
            adopt(filter, MOUNTING, &attitude);
        }
        if published {
            filter.lever = filter.master_to_slave * filter.settings.lever;
        }
        Ok(())
    }

    /// The master's position, velocity and attitude against the slave's prediction.
    pub fn observe(&self, filter: &Filter, master: &MasterSample) -> [Observation; 3] {
        let View {
            state,
            position,
            mut velocity,
            mut attitude,
            velocity_left_out,
            attitude_left_out,
            ..
        } = filter.view(&Vector3::zeros());
        MASTER_VELOCITY.set(&mut velocity, &Matrix3::identity());
        MASTER_ATTITUDE.set(&mut attitude, &Matrix3::identity());
        let turn = (master.state.body_to_ned * state.body_to_ned.inverse()).scaled_axis();
        [
            Observation {
                innovation: master.state.position.ned_from(&state.position),
                jacobian: position,
                variance: master.position_variance,
            },
            Observation {
                innovation: master.state.velocity_ned - state.velocity_ned - filter.master_velocity,
                jacobian: velocity,
                variance: (self.noise_factors[0] * VELOCITY_SD.powi(2))
                    .add_scalar(velocity_left_out),
            },
            Observation {
                innovation: turn - filter.master_attitude,
                jacobian: attitude,
                variance: (self.noise_factors[1] * ATTITUDE_SD.powi(2))
                    .add_scalar(attitude_left_out),
            },
        ]
    }

    /// The master's errors fade with time. When its sigma falls it has been corrected, and the
    /// error has stepped: that share of it is new.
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
        age(MASTER_VELOCITY, &mut filter.master_velocity, old, new, VELOCITY_SECONDS);
        let (old, new) = (before.attitude_variance, master.attitude_variance);
        age(MASTER_ATTITUDE, &mut filter.master_attitude, old, new, ATTITUDE_SECONDS);
    }
}

fn sigmas_off(filter: &Filter, observation: &Observation, slack: f64) -> f64 {
    let noise = Matrix3::from_diagonal(&observation.variance.add_scalar(slack * slack));
    let factor = (filter.spread(&observation.jacobian) + noise).cholesky();
    let innovation = &observation.innovation;
    factor.map_or(f64::INFINITY, |factor| innovation.dot(&factor.solve(innovation)).sqrt())
}

/// Also measures the noise, which a mount that shakes adds to.
fn update(filter: &mut Filter, observation: &Observation, noise_factor: &mut Vector3<f64>) {
    let fared = filter.kalman.update(observation, f64::MAX);
    for (factor, (innovation, variance)) in
        noise_factor.iter_mut().zip(fared.innovation().iter().zip(fared.variance()))
    {
        let excess = (innovation * innovation / variance).min(16.0) - 1.0;
        *factor = (*factor * (1.0 + NOISE_GAIN * excess)).clamp(1.0, MAX_NOISE_FACTOR);
    }
}

/// Velocity says nothing of yaw in steady motion, and an uncalibrated gyro soon loses it by more than
/// a linear model can bear. The rough mounting still holds, so it is used whenever it is the better.
fn hold_near_rough_mounting(filter: &mut Filter, master: &MasterSample) {
    let variance = 2.0 * filter.settings.assumed().mounting.powi(2) + master.attitude_variance.z;
    if filter.kalman.variance(ATTITUDE).z > variance {
        let expected = master.state.body_to_ned * filter.rough_slave_to_master;
        let innovation = (expected * filter.kinematics.body_to_ned.inverse()).scaled_axis();
        // The rough mounting's error is the same each time, so the tilt, which is known better,
        // must not average it.
        let mut jacobian = SMatrix::<f64, 1, STATES>::zeros();
        ATTITUDE.vertical().set(&mut jacobian, &Matrix1::identity());
        let (innovation, variance) = ([innovation.z].into(), [variance].into());
        filter.kalman.update(&kalman::Observation { innovation, jacobian, variance }, f64::MAX);
    }
}

/// H = [I 0] and a fixed R (eq. 3).
fn published_update(filter: &mut Filter, velocity: &Observation) -> SVector<f64, STATES> {
    // The paper gives full weight to every innovation, however large. The update is linear, so a
    // shrunken one escapes the shared outlier weighting and gives the same correction, shrunken.
    const SHRUNK: f64 = 1e-9;
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    let variance = Vector3::repeat(VELOCITY_SD.powi(2) * filter.settings.tuning.factors().1);
    let observation = Observation { innovation: velocity.innovation * SHRUNK, jacobian, variance };
    filter.kalman.update(&observation, f64::MAX);
    filter.kalman.take_error() / SHRUNK
}

/// Forgets a block, and sets it so that the observation holds exactly. Nothing else is learned.
/// The observation's derivative by that block must be a rotation.
fn adopt(filter: &mut Filter, block: StateBlock<3>, observation: &Observation) {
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
