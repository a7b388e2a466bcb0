//! A filter that has a place and an attitude: which fixes it takes, and how far it can be trusted.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::aids::Part;
use super::dynamics::{Interval, LATENCY, LATENCY_SD, MOTION_BIAS, RATE};
use super::filter::Filter;
use super::history::ReadingHistory;
use super::{Method, Settings};
use crate::aids::gnss::fix_monitor::FixMonitor;
use crate::earth::euler_by_rotation;
use crate::ekf::kalman::InnovationTest;
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::output::solution::{Estimate, Solution};
use crate::tuning::{GATE_SIGMAS, MAX_NOISE_FACTOR, SILENCE_SECONDS, UNKNOWN_METRES};

/// It is published once this many fixes in a row have fitted.
const PROVING_FIXES: u32 = 4;
/// Beyond this sigma of attitude, the linear model's sigmas mean little.
const MAX_ATTITUDE_SD: f64 = 0.25;
/// It has diverged once attitude and velocity have both misfitted for the first of these times (or
/// either, until it is proven). The second is for attitude alone, and for velocity with position.
const DIVERGED_SECONDS: (f64, f64) = (0.9, 3.5);
/// Process noise is raised while the innovations' running means have this many times their due variance.
const USUAL_MISFIT: f64 = 1.6;
/// Each fix's share in those means.
const TREND_SHARE: f64 = 0.2;
/// By how much, in the log, per second and unit of misfit.
const BOOST_GAIN: f64 = 0.15;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tracker {
    fitted_in_a_row: u32,
    proven: bool,
    pub monitor: FixMonitor,
    /// For how long attitude, velocity and position have each been rejected.
    rejected_seconds: [Option<f64>; 3],
    /// Running means of the innovations of attitude and velocity, in sigmas.
    trends: [Vector3<f64>; 2],
    /// Since a fix last left it fit to publish.
    untrusted_seconds: f64,
    since_fix: f64,
    pub since_heading: f64,
    /// About the vertical, at the last heading: variances of the angle, the rate and its derivative.
    at_heading: Vector3<f64>,
}

impl Tracker {
    pub fn pass(&mut self, dt: f64) {
        self.untrusted_seconds += dt;
        self.since_fix += dt;
        self.since_heading += dt;
        self.rejected_seconds.iter_mut().flatten().for_each(|seconds| *seconds += dt);
    }

    /// Fuses a fix stamped `age` before the latest sample. Returns whether its position fitted.
    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        (fix, age): (&GnssFix, f64),
        history: &ReadingHistory,
        settings: &Settings,
    ) -> bool {
        filter.settle();
        let Some(earth) = filter.earth else { return false };
        let age = age + filter.body.latency;
        let past =
            history.look_back(filter.body, &filter.geometry, &earth, age, filter.quietener());
        let mut parts = [Part::Attitude, Part::Velocity, Part::Position]
            .map(|part| part.observe(fix, &past, settings));
        if !fix.has_height {
            let (position, _) = &mut parts[Part::Position as usize];
            (position.innovation[2], position.sd.z) = (Some(0.0), UNKNOWN_METRES);
        }
        let [attitude, velocity, position] = parts.map(|(it, jacobian)| it.observation(jacobian));
        let (kalman, guarded) = (&mut filter.kalman, settings.method == Method::Navd);
        let gate = if guarded { GATE_SIGMAS } else { f64::MAX };
        let attitude = attitude.map(|it| kalman.update(&it, gate));
        let (position, velocity) = if guarded {
            self.monitor.fuse(kalman, fix, &past.body.kinematics.velocity_ned, [position, velocity])
        } else {
            let velocity = velocity.map(|it| kalman.update(&it, gate));
            (position.is_some_and(|it| kalman.update(&it, gate).fused), velocity)
        };
        filter.correct();

        let rejected = [
            attitude.is_some_and(|it| !it.fused),
            self.monitor.rejects_velocity(),
            self.monitor.rejects_position(),
        ];
        for (seconds, rejected) in self.rejected_seconds.iter_mut().zip(rejected) {
            *seconds = rejected.then_some(seconds.unwrap_or(0.0));
        }
        let attitude = attitude.filter(|it| it.fused);
        if guarded {
            self.adapt_noise(filter, [attitude, velocity], parts.map(|(it, _)| it.components()));
        }
        let heading =
            attitude.is_some() && parts[Part::Attitude as usize].0.innovation[2].is_some();
        self.fitted_in_a_row =
            if rejected[0] || rejected[1] { 0 } else { self.fitted_in_a_row.saturating_add(1) };
        self.proven |= heading && self.fitted_in_a_row >= PROVING_FIXES;
        self.since_fix = 0.0;
        if position || (velocity.is_some() && fix.velocity_ne.is_some()) {
            filter.unaided_seconds = 0.0;
        }
        if heading {
            self.note_heading(filter);
        }
        if self.is_trusted(filter) {
            self.untrusted_seconds = 0.0;
        }
        position
    }

    /// Raises the process noise while the innovations of attitude and velocity keep to one side.
    fn adapt_noise(
        &mut self,
        filter: &mut Filter,
        fused: [Option<InnovationTest>; 2],
        sizes: [usize; 3],
    ) {
        let (mut misfit, mut components) = (0.0, 0);
        for ((trend, diagnostic), size) in self.trends.iter_mut().zip(fused).zip(sizes) {
            let Some(InnovationTest { innovation, variance, .. }) = diagnostic else { continue };
            *trend = trend.lerp(&innovation.component_div(&variance.map(f64::sqrt)), TREND_SHARE);
            misfit += trend.norm_squared() * (2.0 - TREND_SHARE) / TREND_SHARE;
            components += size;
        }
        if components > 0 {
            let excess = misfit / components as f64 - USUAL_MISFIT;
            let growth = BOOST_GAIN * excess * self.since_fix.min(1.0);
            filter.boost = (filter.boost * growth.exp()).clamp(1.0, MAX_NOISE_FACTOR);
        }
    }

    fn note_heading(&mut self, filter: &Filter) {
        let down = filter.body.kinematics.body_to_ned.inverse_transform_vector(&Vector3::z());
        let by_bias = filter.geometry.motion_by_reading.fixed_rows::<3>(0).tr_mul(&down);
        self.since_heading = 0.0;
        self.at_heading = Vector3::new(
            filter.kalman.variance(ATTITUDE).z,
            down.dot(&(filter.kalman.covariance(RATE) * down)),
            by_bias.dot(&(filter.kalman.covariance(MOTION_BIAS) * by_bias)),
        );
    }

    /// Variances of the heading and its rate, had nothing aided them since the last heading.
    /// Velocity cannot show a turn about the specific force, though to a linear filter it seems to.
    fn unaided(&self, filter: &Filter) -> (f64, f64) {
        let t = self.since_heading;
        let [angle, rate, spin_up] = self.at_heading.map(|it| it.max(0.0).sqrt()).into();
        let gain = filter.geometry.motion_by_reading.fixed_rows::<3>(0).norm_squared() / 3.0;
        let white = filter.noise.motion.diagonal().xyz().max() * filter.boost;
        let walk = filter.bias_walk_variance() * gain;
        (
            (angle + rate * t + spin_up * t * t / 2.0).powi(2)
                + white * t.powi(3) / 3.0
                + walk * t.powi(5) / 20.0,
            (rate + spin_up * t).powi(2) + white * t + walk * t.powi(3) / 3.0,
        )
    }

    fn attitude_covariance(&self, filter: &Filter) -> Matrix3<f64> {
        let own = filter.kalman.covariance(ATTITUDE);
        if self.since_heading < SILENCE_SECONDS {
            return own;
        }
        // The specific force leans, so some of a turn about it is tilt.
        let lacking = (self.unaided(filter).0 - own.m33).max(0.0);
        own + Matrix3::from_diagonal(&Vector3::new(0.05, 0.05, 1.0)) * lacking
    }

    pub fn rate_variance(&self, filter: &Filter) -> Vector3<f64> {
        let least = if self.since_heading < SILENCE_SECONDS { 0.0 } else { self.unaided(filter).1 };
        filter.kalman.variance(RATE).map(|it| it.max(least))
    }

    pub fn is_vague(&self, filter: &Filter) -> bool {
        self.attitude_covariance(filter).diagonal().max() > MAX_ATTITUDE_SD.powi(2)
    }

    /// The attitude is gone for want of headings, or they have failed to pin it down.
    pub fn is_lost(&self, filter: &Filter) -> bool {
        let proving_seconds = f64::from(PROVING_FIXES) * SILENCE_SECONDS;
        let overdue =
            self.since_heading > SILENCE_SECONDS || self.untrusted_seconds > proving_seconds;
        overdue && (!self.proven || self.is_vague(filter))
    }

    pub fn has_diverged(&self) -> bool {
        let [attitude, velocity, position] = self.rejected_seconds.map(|it| it.unwrap_or(0.0));
        // Wild velocities alone are the receiver's fault, for as long as its positions fit.
        let lasted = if self.proven { attitude.min(velocity) } else { attitude.max(velocity) };
        let alone = attitude.max(velocity.min(position));
        // Judged at a fix, so that one outlier before an outage is not enough.
        self.since_fix == 0.0 && (lasted > DIVERGED_SECONDS.0 || alone > DIVERGED_SECONDS.1)
    }

    /// Two aids that both contradict it are more likely right than it is.
    pub fn is_trusted(&self, filter: &Filter) -> bool {
        let contradicted = self.rejected_seconds[..2].iter().all(Option::is_some);
        self.proven && !contradicted && !self.is_vague(filter)
    }

    pub fn rejects_attitude(&self) -> bool {
        self.rejected_seconds[Part::Attitude as usize].is_some_and(|seconds| seconds > 0.5)
    }

    /// Fills in what the filter knows, carried `ahead` seconds past its latest reading.
    pub fn publish(&self, filter: &Filter, ahead: f64, solution: &mut Solution) {
        let mut body = filter.body;
        if ahead > 0.0 {
            let held = Interval::straight(filter.reading, filter.reading, ahead);
            body.advance(&filter.geometry, filter.earth.as_ref(), &held, &mut Default::default());
        }
        let sd = |variance: Vector3<f64>| variance.map(|it| it.max(0.0).sqrt());
        let (state, kalman) = (body.kinematics, &filter.kalman);
        let by_rotation = euler_by_rotation(&state.body_to_ned);
        let euler = (by_rotation * self.attitude_covariance(filter)).component_mul(&by_rotation);
        let euler_sd = sd(euler.column_sum()).map(|it| it.min(PI));
        let [position, velocity] = self.monitor.extra_variances();
        solution.position =
            Some(Estimate::new(state.position, sd(kalman.variance(POSITION) + position)));
        solution.velocity_ned =
            Some(Estimate::new(state.velocity_ned, sd(kalman.variance(VELOCITY) + velocity)));
        solution.body_to_ned = Some(Estimate::new(state.body_to_ned, euler_sd));
        (solution.heading_known, solution.rate) = (true, body.rate);
        let latency_sd = kalman.variance(LATENCY).x.sqrt();
        let narrowed = latency_sd > 0.0 && latency_sd < LATENCY_SD / 2.0;
        solution.gnss_latency = narrowed.then_some((body.latency, latency_sd));
    }
}
