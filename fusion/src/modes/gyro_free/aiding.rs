//! GNSS aiding of a filter that has a position and an attitude. It fuses the fixes, adapts the
//! process noise, and judges whether the filter can be trusted.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::dynamics::{Interval, LATENCY, MOTION_BIAS, RATE};
use super::filter::Filter;
use super::history::ReadingHistory;
use super::observations::{self, ArrayModel};
use super::tuning::{
    DIVERGED_SECONDS, INITIAL_LATENCY_SD, INNOVATION_TREND_LIMIT, INNOVATION_TREND_WEIGHT,
    MAX_ATTITUDE_SD, NOISE_SCALE_GAIN, PROVING_FIXES,
};
use super::{Method, Settings};
use crate::aids::gnss::single_filter::{FixOutcome, SingleFilterGnss};
use crate::earth::euler_by_rotation;
use crate::ekf::kalman::InnovationTest;
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::output::notes::NOTED_REJECTION_SECONDS;
use crate::output::solution::{Estimate, ScalarEstimate, Solution};
use crate::tuning::{GATE_SIGMAS, MAX_NOISE_FACTOR, SILENCE_SECONDS};

/// The record of how the filter has fitted the fixes since it was initialised.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Aiding {
    fitted_in_a_row: u32,
    /// Whether `PROVING_FIXES` fixes in a row have ever fitted, the last of them with a heading.
    proven: bool,
    /// For how many seconds in all the receiver's attitude has fitted.
    attitude_credit: f64,
    /// The latest fix has reset the filter, and that will not be enough.
    reset_is_futile: bool,
    pub gnss: SingleFilterGnss,
    /// How long attitude, velocity and position have each been rejected, if they are now.
    rejected_seconds: [Option<f64>; 3],
    /// Running means of the innovations of attitude and velocity, in sigmas.
    trends: [Vector3<f64>; 2],
    /// The time since the filter was last trusted after a fix.
    untrusted_seconds: f64,
    /// The seconds since the latest fix.
    since_fix: f64,
    /// The seconds since a heading was last fused.
    since_heading: f64,
    /// The variances of the angle, the rate and the angular acceleration about the vertical, when a
    /// heading was last fused.
    at_heading: Vector3<f64>,
}

impl Aiding {
    pub fn advance_timers(&mut self, dt: f64) {
        self.untrusted_seconds += dt;
        self.since_fix += dt;
        self.since_heading += dt;
        self.rejected_seconds.iter_mut().flatten().for_each(|seconds| *seconds += dt);
    }

    /// Fuses a fix that is stamped `age` seconds before the latest sample. Returns whether its
    /// position was fused, or `None` if that was not used.
    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        (fix, age): (&GnssFix, f64),
        history: &ReadingHistory,
        settings: &Settings,
    ) -> Option<bool> {
        filter.propagate_covariance();
        let earth = filter.earth?;
        let age = age + filter.nominal.latency;
        let past =
            history.look_back(filter.nominal, &filter.geometry, &earth, age, filter.denoise());
        let is_extended = settings.method == Method::Navd;
        let gate = if is_extended { GATE_SIGMAS } else { f64::MAX };
        let attitude =
            observations::attitude(fix, &past, settings).map(|it| filter.kalman.update(&it, gate));
        let model = &mut ArrayModel { filter, past: &past, settings };
        let outcome = match is_extended {
            true => self.gnss.fuse(model, &past.nominal.kinematics, fix),
            false => model.fuse_as_published(fix),
        };

        let rejected = [
            attitude.is_some_and(|it| !it.fused),
            outcome.velocity_was_rejected(),
            outcome.position_fused == Some(false),
        ];
        // A reset cures a velocity that has run away, but not the wrong rate or biases behind it. Those
        // are likely if it comes soon after the start, or while the attitude is rejected too.
        self.reset_is_futile =
            outcome.verdict.was_reset && (outcome.verdict.started_badly || rejected[0]);
        for (seconds, rejected) in self.rejected_seconds.iter_mut().zip(rejected) {
            *seconds = rejected.then_some(seconds.unwrap_or(0.0));
        }
        let attitude = attitude.filter(|it| it.fused);
        if is_extended {
            self.adapt_noise(filter, attitude, &outcome);
        }
        let heading = attitude.is_some() && fix.euler[2].is_some();
        self.fitted_in_a_row =
            if rejected[0] || rejected[1] { 0 } else { self.fitted_in_a_row.saturating_add(1) };
        self.proven |= heading && self.fitted_in_a_row >= PROVING_FIXES;
        self.attitude_credit +=
            if attitude.is_some() { self.since_fix.min(SILENCE_SECONDS) } else { 0.0 };
        self.since_fix = 0.0;
        if outcome.position_fused == Some(true) || outcome.velocity[0].is_some_and(|it| it.fused) {
            filter.unaided_seconds = 0.0;
        }
        if heading {
            self.note_heading(filter);
        }
        if self.is_trusted(filter) {
            self.untrusted_seconds = 0.0;
        }
        outcome.position_fused
    }

    /// Raises the process noise while the innovations of attitude and velocity are biased to one
    /// side, and lowers it again when they are not.
    fn adapt_noise(
        &mut self,
        filter: &mut Filter,
        attitude: Option<InnovationTest>,
        outcome: &FixOutcome,
    ) {
        let attitude = attitude.map(|it| it.innovation.component_div(&it.variance.map(f64::sqrt)));
        let velocity =
            Some(outcome.velocity_innovation().1).filter(|_| !outcome.velocity_was_rejected());
        let (mut misfit, mut components) = (0.0, 0);
        for (trend, sigmas) in self.trends.iter_mut().zip([attitude, velocity]) {
            // A component that the fix lacks has an innovation of exactly zero.
            let Some(sigmas) = sigmas.filter(|it| *it != Vector3::zeros()) else { continue };
            *trend = trend.lerp(&sigmas, INNOVATION_TREND_WEIGHT);
            misfit +=
                trend.norm_squared() * (2.0 - INNOVATION_TREND_WEIGHT) / INNOVATION_TREND_WEIGHT;
            components += sigmas.iter().filter(|it| **it != 0.0).count();
        }
        if components > 0 {
            let excess = misfit / components as f64 - INNOVATION_TREND_LIMIT;
            let growth = NOISE_SCALE_GAIN * excess * self.since_fix.min(1.0);
            filter.process_noise_scale =
                (filter.process_noise_scale * growth.exp()).clamp(1.0, MAX_NOISE_FACTOR);
        }
    }

    /// Records the variances from which [`Self::unaided`] grows.
    fn note_heading(&mut self, filter: &Filter) {
        let down = filter.nominal.kinematics.body_to_ned.inverse_transform_vector(&Vector3::z());
        let by_bias = filter.geometry.motion_by_reading.fixed_rows::<3>(0).tr_mul(&down);
        self.since_heading = 0.0;
        self.at_heading = Vector3::new(
            filter.kalman.variance(ATTITUDE).z,
            down.dot(&(filter.kalman.covariance(RATE) * down)),
            by_bias.dot(&(filter.kalman.covariance(MOTION_BIAS) * by_bias)),
        );
    }

    /// The variances of the heading and of its rate, had nothing aided them since the last heading.
    /// They serve as floors. Velocity cannot reveal a rotation about the specific force, although a
    /// linearised filter behaves as if it could.
    fn unaided(&self, filter: &Filter) -> (f64, f64) {
        let t = self.since_heading;
        let [angle, rate, angular_acceleration] =
            self.at_heading.map(|it| it.max(0.0).sqrt()).into();
        let gain = filter.geometry.motion_by_reading.fixed_rows::<3>(0).norm_squared() / 3.0;
        let white = filter.noise.motion.diagonal().xyz().max() * filter.process_noise_scale;
        let walk = filter.bias_walk_variance() * gain;
        (
            (angle + rate * t + angular_acceleration * t * t / 2.0).powi(2)
                + white * t.powi(3) / 3.0
                + walk * t.powi(5) / 20.0,
            (rate + angular_acceleration * t).powi(2) + white * t + walk * t.powi(3) / 3.0,
        )
    }

    /// The attitude's covariance, widened once the headings have stopped.
    fn attitude_covariance(&self, filter: &Filter) -> Matrix3<f64> {
        let own = filter.kalman.covariance(ATTITUDE);
        if self.since_heading < SILENCE_SECONDS {
            return own;
        }
        // The specific force is not quite vertical, so part of a rotation about it is tilt.
        let lacking = (self.unaided(filter).0 - own.m33).max(0.0);
        own + Matrix3::from_diagonal(&Vector3::new(0.05, 0.05, 1.0)) * lacking
    }

    pub fn rate_variance(&self, filter: &Filter) -> Vector3<f64> {
        let least = if self.since_heading < SILENCE_SECONDS { 0.0 } else { self.unaided(filter).1 };
        filter.kalman.variance(RATE).map(|it| it.max(least))
    }

    pub fn attitude_is_uncertain(&self, filter: &Filter) -> bool {
        self.attitude_covariance(filter).diagonal().max() > MAX_ATTITUDE_SD.powi(2)
    }

    /// Whether the attitude should be dropped, because headings have stopped or have failed to
    /// determine it.
    pub fn is_lost(&self, filter: &Filter) -> bool {
        let proving_seconds = f64::from(PROVING_FIXES) * SILENCE_SECONDS;
        let overdue =
            self.since_heading > SILENCE_SECONDS || self.untrusted_seconds > proving_seconds;
        overdue && (!self.proven || self.attitude_is_uncertain(filter))
    }

    /// At a high rate of fixes, a wrong filter can fit the first few. So the proof holds only while
    /// the attitude has fitted for longer than it has been rejected since.
    fn is_proven(&self) -> bool {
        self.proven && self.rejected_seconds[0].is_none_or(|seconds| seconds < self.attitude_credit)
    }

    /// Whether the fixes have contradicted the filter for so long that it must restart.
    pub fn has_diverged(&self) -> bool {
        let [attitude, velocity, position] = self.rejected_seconds.map(|it| it.unwrap_or(0.0));
        // Rejected velocities alone are blamed on the receiver, as long as its positions fit.
        let lasted = if self.is_proven() { attitude.min(velocity) } else { attitude.max(velocity) };
        let alone = attitude.max(velocity.min(position));
        // This is judged only at a fix, so that one outlier before an outage does not count as
        // lasting.
        let has_timed_out = lasted > DIVERGED_SECONDS.0 || alone > DIVERGED_SECONDS.1;
        self.since_fix == 0.0 && (has_timed_out || self.reset_is_futile)
    }

    /// Whether the solution may be published. It is withheld while both attitude and velocity are
    /// rejected, because two aids that agree are more likely to be right than the filter.
    pub fn is_trusted(&self, filter: &Filter) -> bool {
        let contradicted = self.rejected_seconds[..2].iter().all(Option::is_some);
        self.is_proven() && !contradicted && !self.attitude_is_uncertain(filter)
    }

    /// Whether the attitude has been rejected for long enough to tell the user.
    pub fn rejects_attitude(&self) -> bool {
        self.rejected_seconds[0].is_some_and(|seconds| seconds > NOTED_REJECTION_SECONDS)
    }

    /// Fills in the solution, extrapolated `ahead` seconds past the filter's latest reading.
    pub fn publish(&self, filter: &Filter, ahead: f64, solution: &mut Solution) {
        let mut nominal = filter.nominal;
        if ahead > 0.0 {
            let held = Interval::straight(filter.reading, filter.reading, ahead);
            nominal.advance(
                &filter.geometry,
                filter.earth.as_ref(),
                &held,
                &mut Default::default(),
            );
        }
        let sd = |variance: Vector3<f64>| variance.map(|it| it.max(0.0).sqrt());
        let (state, kalman) = (nominal.kinematics, &filter.kalman);
        let by_rotation = euler_by_rotation(&state.body_to_ned);
        let euler = (by_rotation * self.attitude_covariance(filter)).component_mul(&by_rotation);
        let euler_sd = sd(euler.column_sum()).map(|it| it.min(PI));
        let dispute = self.gnss.dispute(kalman, solution.gnss_time);
        let (position, velocity) = (dispute.position_variance, dispute.velocity_variance);
        solution.position = Some(Estimate::new(
            state.position.moved(&dispute.shift_ned),
            sd(kalman.variance(POSITION) + position),
        ));
        solution.velocity_ned =
            Some(Estimate::new(state.velocity_ned, sd(kalman.variance(VELOCITY) + velocity)));
        solution.body_to_ned = Some(Estimate::new(state.body_to_ned, euler_sd));
        (solution.heading_known, solution.rate) = (true, nominal.rate);
        let latency_sd = kalman.variance(LATENCY).x.sqrt();
        let narrowed = latency_sd > 0.0 && latency_sd < INITIAL_LATENCY_SD / 2.0;
        solution.gnss_latency =
            narrowed.then_some(ScalarEstimate { value: nominal.latency, sd: latency_sd });
    }
}
