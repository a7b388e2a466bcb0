//! North from the Earth's rotation, for a gyro that proves able to see it.
//!
//! At rest the mean rate's vertical part and horizontal size are known from the latitude, whatever
//! the heading. Their misfits are two of the three biases. If both are small beside the Earth's
//! rate, the third is taken to be alike (empirical Bayes), and the rate's direction is north.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::{Aid, AidLog, standstill};
use crate::earth::EARTH_RATE;
use crate::fusion::filter::Filter;
use crate::fusion::noise::Grade;
use crate::fusion::state::GYRO_BIAS;
use crate::fusion::stillness::Steady;
use crate::time::Monotonic;

const LEAST_SECONDS: f64 = 10.0;
/// The unseen bias's sigma is this many times the size of the two that are seen, and at least this.
const MARGIN: f64 = 2.5;
const LEAST_BIAS_SD: f64 = 0.01 * EARTH_RATE;
const MAX_HEADING_SD: f64 = 0.2;
/// A bias is taken to wander by its own size in this time.
const BIAS_SECONDS: f64 = 3600.0;
/// Without a latitude, a rate is the Earth's if its size and its noise are within this share of it.
const UNPLACED_TOLERANCE: f64 = 0.25;

/// The gyro's readings over one unbroken rest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RestRate {
    blocks: f64,
    seconds: f64,
    mean: Vector3<f64>,
    square_sum: f64,
}

/// How far to turn the heading, and the sigma of the gyro's bias.
#[derive(Clone, Copy, Debug)]
pub struct North {
    turn: f64,
    bias_sd: f64,
}

impl RestRate {
    pub fn add(&mut self, steady: &Steady) {
        (self.blocks, self.seconds) = (self.blocks + 1.0, self.seconds + steady.seconds);
        let before = steady.rate - self.mean;
        self.mean += before / self.blocks;
        self.square_sum += before.dot(&(steady.rate - self.mean));
    }

    /// Of each axis of the mean.
    fn variance(&self) -> f64 {
        self.square_sum / (3.0 * self.blocks * (self.blocks - 1.0).max(1.0))
    }

    pub fn north(&self, filter: &Filter) -> Option<North> {
        let (seen, earth) = (filter.kinematics.body_to_ned * self.mean, filter.earth.rate_ned);
        let misfit = ((seen.xy().norm() - earth.x).powi(2) + (seen.z - earth.z).powi(2)) / 2.0;
        let bias_sd = (MARGIN * (misfit + self.variance()).sqrt()).max(LEAST_BIAS_SD);
        let north = North { turn: -seen.y.atan2(seen.x), bias_sd };
        (self.seconds > LEAST_SECONDS && bias_sd < MAX_HEADING_SD * earth.x).then_some(north)
    }

    /// Turns the filter to north, and has it trust its gyro from now on.
    pub fn align(&self, filter: &mut Filter, log: &mut AidLog, now: Monotonic, north: North) {
        filter.restart_heading(north.turn, 1.0);
        filter.sensor_errors.bias.gyro = Vector3::zeros();
        filter.kalman.reset(GYRO_BIAS, north.bias_sd);
        let gyro = &mut filter.priors.gyro;
        gyro.bias = north.bias_sd;
        gyro.density = gyro.density.min((self.variance() * self.seconds).sqrt().max(1e-7));
        gyro.bias_walk = gyro.bias_walk.min(north.bias_sd / BIAS_SECONDS.sqrt());
        let variance = Vector3::repeat(gyro.density.powi(2) / self.seconds);
        let observation = standstill::observe_rate(filter, &self.mean, variance);
        log.fuse(Aid::Gyrocompass, filter, &observation, now);
        filter.correct();
    }

    /// With no position, moves what can be the Earth's rate out of the bias, into the filter's Earth.
    pub fn credit_the_earth(&self, filter: &mut Filter, grade: Grade) {
        let doubt = (self.mean.norm() - EARTH_RATE).abs().max(self.variance().sqrt());
        let proven = self.seconds > LEAST_SECONDS && doubt < UNPLACED_TOLERANCE * EARTH_RATE;
        if proven || grade == Grade::FibreOptic {
            let body_to_ned = filter.kinematics.body_to_ned;
            let rate_ned = body_to_ned * self.mean.cap_magnitude(EARTH_RATE);
            let change = rate_ned - std::mem::replace(&mut filter.earth.rate_ned, rate_ned);
            filter.sensor_errors.bias.gyro -= body_to_ned.inverse() * change;
        }
    }
}
