//! Decides when a wheel's speed or a speed log's is fused.
//!
//! A reading that the IMU contradicts is slip or lock-up, and is rejected. Without fixes the filter
//! is never reset to it, because a sensor can fail for good while an IMU only drifts.

use nalgebra::{Vector1, Vector3};
use serde::{Deserialize, Serialize};

use super::boat::{self, CURRENT, HULL};
use super::car::{self, DELAY, SCALE};
use super::speed_check::SpeedCheck;
use super::tuning::*;
use crate::aids::aid::{Aid, Context, Event};
use crate::aids::averager::{Averager, MeanReading};
use crate::aids::motion::nhc::MOUNTING;
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::ekf::aid_log::AidSource;
use crate::ekf::learned_noise::LearnedNoise;
use crate::ekf::observation::Observation;
use crate::ekf::state::HEADING;
use crate::measurement::{MAX_WHEEL_SPEED, Measurement};
use crate::mechanization::tuning::MAX_STEP_SECONDS;
use crate::output::diagnostics::Installation;
use crate::output::notes::notes_if;
use crate::output::solution::ScalarEstimate;
use crate::output::uncertainty::ExtraVariance;
use crate::settings::{Platform, Settings};
use crate::time::Monotonic;
use crate::tuning::{
    FULL_WEIGHT_SIGMAS, LINEAR_ANGLE, MANOEUVRE_SECONDS, SILENCE_SECONDS, TIMEOUT_SECONDS,
};

const WHEEL: AidSource = AidSource::sensor("wheel", "m/s", GATE);
const SPEED_LOG: AidSource = AidSource::sensor("speed_log", "m/s", GATE);

/// A run of rejections, during which either the sensor or the filter is wrong.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Rejections {
    /// The latest reading repeated one that was rejected.
    is_stuck: bool,
    seconds: f64,
    /// How far the sensor's velocity and its position are from the filter's, in NED.
    velocity: Vector3<f64>,
    position: Vector3<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WheelAid {
    readings: Averager,
    /// The latest reading with its sign, and the smallest step between two readings, in m/s.
    latest: Option<f64>,
    step: f64,
    /// The reading has changed since the previous update.
    has_changed: bool,
    /// For how long it has been left out, because it repeats.
    stale_seconds: f64,
    check: SpeedCheck,
    wheel_noise: LearnedNoise,
    log_noise: LearnedNoise,
    usual_speed: f64,
    rejections: Option<Rejections>,
    has_fixes: bool,
}

impl Default for WheelAid {
    fn default() -> Self {
        Self {
            readings: Averager::default(),
            latest: None,
            step: COARSEST_STEP,
            has_changed: false,
            stale_seconds: 0.0,
            check: SpeedCheck::default(),
            wheel_noise: LearnedNoise::new(WHEEL_SD, MANOEUVRE_SECONDS),
            log_noise: LearnedNoise::new(LOG_SD, LOG_ERROR_SECONDS),
            usual_speed: 0.0,
            rejections: None,
            has_fixes: false,
        }
    }
}

impl Aid for WheelAid {
    fn receive(&mut self, measurement: &Measurement) {
        let Measurement::Wheel(sample) = measurement else { return };
        let speed = sample.speed.abs();
        if speed < MAX_WHEEL_SPEED {
            let change =
                self.latest.replace(sample.speed).map_or(0.0, |it| (sample.speed - it).abs());
            if change > 0.0 {
                (self.step, self.has_changed) = (self.step.min(change), true);
            }
            self.readings.push(sample.time, speed);
        }
    }

    fn update(&mut self, context: &mut Context) {
        if self.latest.is_none() {
            return;
        }
        self.has_fixes = context.has_fixes;
        // The tide turns whether or not the sensor is being fused.
        for kalman in context.bank.iter_mut().map(|it| &mut it.filter.kalman) {
            let dt = context.step.raw.dt;
            kalman.inflate(SCALE, SCALE_WALK.powi(2) * dt * f64::from(kalman.uses(SCALE)));
            kalman.inflate(CURRENT, CURRENT_WALK.powi(2) * dt * f64::from(kalman.uses(CURRENT)));
        }
        if context.has_fixes && self.readings.is_silent(context.step.end) {
            (self.rejections, self.stale_seconds) = (None, 0.0);
        }
        let Some(mut reading) = self.readings.take(context, 0.8 * MAX_STEP_SECONDS) else { return };
        reading.seconds = reading.seconds.min(SILENCE_SECONDS);
        let platform = context.settings.platform;
        if context.has_fixes {
            let current = if platform == Platform::Boat { CURRENT_SD } else { 0.0 };
            let filter = &context.bank.leader().filter;
            self.check.follow(filter, reading.value, current, reading.seconds);
        }
        let is_stale = self.is_stale(&reading);
        self.stale_seconds = if is_stale { self.stale_seconds + reading.seconds } else { 0.0 };
        match platform {
            _ if !self.check.is_passed() || !context.bank.has_position() => self.rejections = None,
            _ if is_stale => {
                self.rejections.iter_mut().for_each(|it| it.seconds += reading.seconds)
            }
            Platform::Car => self.fuse_wheels(context, &reading),
            Platform::Boat => self.fuse_log(context, &reading),
            Platform::Free | Platform::Walk => {}
        }
        self.has_changed = false;
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        let Event::Recalibration(change) = event else { return };
        for kalman in bank.iter_mut().map(|it| &mut it.filter.kalman) {
            if let Some(hull) = kalman.rotation(HULL) {
                kalman.set_rotation(HULL, change.old_to_new_axes() * hull);
            }
        }
    }

    /// Slip is over within seconds. A longer dispute may be the filter's fault, so the sigmas cover both.
    fn add_variance(&self, _: &FilterBank, _: Monotonic, extra: &mut ExtraVariance) {
        let is_rival = |it: &Rejections| it.seconds > TIMEOUT_SECONDS && !it.is_stuck;
        if let Some(it) = self.rejections.filter(|it| is_rival(it) && !self.has_fixes) {
            extra.position_ned += it.position.component_mul(&it.position) / 4.0;
            extra.velocity_ned += it.velocity.component_mul(&it.velocity) / 4.0;
        }
    }

    fn describe(&self, bank: &FilterBank, installation: &mut Installation) {
        let kalman = &bank.leader().filter.kalman;
        let (value, sd) = (1.0 + kalman.estimate(SCALE).x, kalman.variance(SCALE).x.sqrt());
        installation.wheel_scale = kalman.uses(SCALE).then_some(ScalarEstimate { value, sd });
        installation.current_ne = kalman
            .uses(CURRENT)
            .then(|| (kalman.estimate(CURRENT), kalman.variance(CURRENT).map(f64::sqrt)));
    }

    fn notes(&self, _: &FilterBank, settings: &Settings) -> Vec<&'static str> {
        let is_unused = matches!(settings.platform, Platform::Free | Platform::Walk);
        let mut notes = notes_if([
            (
                is_unused && self.latest.is_some(),
                "the wheel speed is used only with the motion `car` or `boat`",
            ),
            (
                self.rejections.is_some_and(|it| it.seconds > TIMEOUT_SECONDS)
                    || self.stale_seconds > TIMEOUT_SECONDS,
                "the wheel speed is left out for now: the wheels slip, or the sensor has failed",
            ),
        ]);
        notes.extend(self.check.note());
        notes
    }
}

impl WheelAid {
    /// A speed that repeats says nothing new if the sensor is fine enough to show its own noise. And
    /// a stuck sensor stays out, even when the true speed happens to pass its value.
    fn is_stale(&self, reading: &MeanReading) -> bool {
        let is_stuck = self.rejections.is_some_and(|it| it.is_stuck);
        !self.has_changed && reading.value != 0.0 && (is_stuck || self.step < WHEEL_SD.1)
    }

    fn fuse_wheels(&mut self, context: &mut Context, reading: &MeanReading) {
        let (now, is_zero) = (context.step.end, reading.value == 0.0);
        let variance = self.wheel_noise.of_update::<1>(reading.seconds).x;
        let was_rejected = self.rejections.is_some() && !self.has_changed;
        let mut is_believed = None;
        for (rank, Hypothesis { filter, log, memory, .. }) in context.bank.iter_mut().enumerate() {
            let Some(vehicle_to_body) = filter.kalman.rotation(MOUNTING) else { continue };
            car::propagate(filter, self.step, self.has_changed, reading.seconds);
            let age = reading.age + filter.kalman.estimate(DELAY).x;
            let past = context.history.look_back(filter, age);
            // The estimated forward axis points backwards if it was found while reversing.
            let likelier = memory.car.odometer.signum() * self.latest.map_or(1.0, f64::signum);
            let direction = car::direction(
                filter,
                &vehicle_to_body,
                &past,
                (reading.value, variance),
                likelier,
            );
            // Without a direction, the reading says only that the car is no faster than that.
            let variance = direction.map_or(DEAD_ZONE.max(reading.value).powi(2), |_| variance);
            let sensed = (reading.value, variance);
            let mut observation =
                car::observe(filter, &vehicle_to_body, &past, sensed, direction.unwrap_or(0.0));
            let miss = observation.innovation.x;
            // The filter's sigma grows in an outage, until it would admit a sensor that is stuck. So
            // a reading that was rejected must fit by the sensor's own noise to be used again.
            let is_stuck = was_rejected && miss.abs() > FULL_WEIGHT_SIGMAS * variance.sqrt();
            // Such a bound does not narrow by being read again, so it soon has nothing more to teach.
            let is_spent =
                direction.is_none() && filter.kalman.prediction_variance(&observation).x < variance;
            if is_stuck || is_spent {
                observation = Observation::new(observation.innovation, Vector1::new(variance));
            }
            let source = if is_stuck { WHEEL.with_gate(FULL_WEIGHT_SIGMAS) } else { WHEEL };
            let test = log.fuse(source, &mut filter.kalman, &observation, now);
            filter.correct();
            if rank == 0 {
                let forward = past.kinematics.body_to_ned * vehicle_to_body * Vector3::x();
                self.follow(reading, (!test.fused).then(|| forward * miss));
                if test.fused && context.has_fixes && direction.is_some() {
                    self.wheel_noise.learn(&test, observation.variance.as_slice(), reading.seconds);
                }
                is_believed = Some(test.fused);
            }
            // Fixes have kept contradicting a sensor whose scale is plausible, so its errors have changed.
            if context.has_fixes && !is_stuck && log.is_rejected_for(WHEEL, TIMEOUT_SECONDS) {
                filter.kalman.remove(SCALE);
                log.clear_rejections(WHEEL);
            }
        }
        let noise_sd = self.wheel_noise.of_reading::<1>().x.sqrt();
        if is_believed == Some(true) && (is_zero || reading.value > FULL_WEIGHT_SIGMAS * noise_sd) {
            context.announce(Event::Wheels { now, are_turning: !is_zero });
        }
    }

    fn fuse_log(&mut self, context: &mut Context, reading: &MeanReading) {
        let gain = reading.seconds / (LOG_ERROR_SECONDS + reading.seconds);
        self.usual_speed += (reading.value - self.usual_speed) * gain;
        if reading.value.min(self.usual_speed) < STEERAGE_SPEED {
            self.rejections = None;
            return;
        }
        let (speeds, variance) =
            ((reading.value, self.usual_speed), self.log_noise.of_update(reading.seconds));
        for (rank, Hypothesis { filter, log, .. }) in context.bank.iter_mut().enumerate() {
            let has_timed_out = log.is_rejected_for(SPEED_LOG, TIMEOUT_SECONDS);
            let has_course = filter.kinematics.velocity_ned.xy().norm() > STEERAGE_SPEED
                && filter.kalman.variance(HEADING).x < (2.0 * LINEAR_ANGLE).powi(2);
            if context.has_fixes && has_course && (has_timed_out || !filter.kalman.uses(HULL)) {
                boat::start(filter);
                log.clear_rejections(SPEED_LOG);
            }
            let Some(hull_to_body) = filter.kalman.rotation(HULL) else { continue };
            let past = context.history.look_back(filter, reading.age);
            let observation = boat::observe(filter, &hull_to_body, &past, speeds, variance);
            let test = log.fuse(SPEED_LOG, &mut filter.kalman, &observation, context.step.end);
            filter.correct();
            if rank == 0 {
                let miss = past.kinematics.body_to_ned * hull_to_body * test.innovation;
                self.follow(reading, (!test.fused).then_some(miss));
                if test.fused && context.has_fixes {
                    self.log_noise.learn(&test, variance.as_slice(), reading.seconds);
                }
            }
        }
    }

    /// Notes how a reading fared in the leading filter. If it was rejected, `miss_ned` is its innovation.
    fn follow(&mut self, reading: &MeanReading, miss_ned: Option<Vector3<f64>>) {
        let before = self.rejections;
        self.rejections = miss_ned.map(|velocity| Rejections {
            is_stuck: before.is_some() && !self.has_changed,
            seconds: before.map_or(0.0, |it| it.seconds) + reading.seconds,
            velocity,
            position: before.filter(|_| !self.has_fixes).map_or(Vector3::zeros(), |it| it.position)
                + velocity * reading.seconds,
        });
    }
}
