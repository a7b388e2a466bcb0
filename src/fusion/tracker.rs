//! Runs the filters from step to step once the IMU is level: which aid is fused when.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aids::bounded_motion::BoundedMotion;
use super::aids::field_monitor::FieldMonitor;
use super::aids::{Aid, gnss_position, gnss_velocity, gyro_class, magnetometer};
use super::filter::Filter;
use super::fix_queue::FixQueue;
use super::heading_search::Hypotheses;
use super::history::History;
use super::navigator::Settings;
use super::state::{LATENCY, POSITION};
use super::steps::Step;
use crate::earth::MagneticField;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// Beyond this sigma a coasting position is given up, and the attitude is held on its own again.
const LOST_POSITION_SD: f64 = 1000.0;
/// The first fix counts only when the next is within this distance of where it could have gone.
const CONFIRMING_METRES: f64 = 50.0;
const CONFIRMING_SECONDS: f64 = 30.0;
const UNMEASURED_SPEED: f64 = 100.0;
/// Fixes' stamps settle over the first seconds: a random walk, per √s, that dies away.
const SETTLING_WALK: f64 = 0.01;
const SETTLING_SECONDS: f64 = 5.0;
/// Giving way to rejected fixes this often, within about this time, casts doubt on the heading.
const MAX_CONCESSIONS: f64 = 2.5;
const CONCESSION_SECONDS: f64 = 30.0;
/// A field that leaves north this unsure deserves a note.
const FOREIGN_FIELD_SD: f64 = 0.25;
/// The magnetic model is evaluated again after this distance.
const MODEL_METRES: f64 = 20e3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracker {
    pub hypotheses: Hypotheses,
    field_monitor: FieldMonitor,
    /// When the latest fix was fused, and that fix.
    pub fused: Option<(Monotonic, GnssFix)>,
    /// When the latest fix with a height was fused.
    pub height_fused: Option<Monotonic>,
    /// Between the latest two fixes.
    pub fix_interval: f64,
    lever: Vector3<f64>,
    history: History,
    bounded_motion: BoundedMotion,
    previous_fix: Option<GnssFix>,
    placed_at: Monotonic,
    concessions: f64,
    /// The Earth's field, and the fix that it is for.
    model: Option<(MagneticField, GnssFix)>,
    field_seen: Option<Monotonic>,
}

impl Tracker {
    pub fn new(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        Self {
            hypotheses: Hypotheses::new(Filter::levelled(body_to_ned, tilt_sd, settings.priors())),
            field_monitor: FieldMonitor::default(),
            fused: None,
            height_fused: None,
            fix_interval: 0.0,
            lever: settings.lever,
            history: History::default(),
            bounded_motion: BoundedMotion::default(),
            previous_fix: None,
            placed_at: Monotonic::default(),
            concessions: 0.0,
            model: None,
            field_seen: None,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.hypotheses.best().filter
    }

    /// False if a filter has broken down.
    pub fn step(&mut self, step: &Step, fixes: &mut FixQueue) -> bool {
        self.history.push(step.raw);
        for hypothesis in self.hypotheses.iter_mut() {
            hypothesis.filter.predict(step);
            gyro_class::fuse(&mut hypothesis.filter, &mut hypothesis.log, step.end);
        }
        if !self.filter().is_placed() {
            let only = self.hypotheses.settle();
            self.bounded_motion.fuse(&mut only.filter, &mut only.log, step);
            only.filter.correct();
        }
        self.fuse_field(step);

        let stamp_now = step.end.plus_seconds(self.filter().aid_errors.latency);
        while let Some(fix) = fixes.pop_due(stamp_now, self.history.seconds().max(1.0)) {
            let count = match self.take_fix(step.end, &fix) {
                Some(true) => &mut fixes.counts.fused,
                Some(false) => &mut fixes.counts.rejected,
                None => &mut fixes.counts.unused,
            };
            *count += 1;
        }
        if self.filter().kalman.variance(POSITION.horizontal()).max() > LOST_POSITION_SD.powi(2)
            && self.fused.is_none_or(|(time, _)| step.end.seconds_since(time) > CONFIRMING_SECONDS)
        {
            self.unplace();
        }
        self.hypotheses.iter_mut().all(|hypothesis| hypothesis.filter.is_sound())
    }

    /// The field is disturbed, or far from what the model gives for this place.
    pub fn field_is_foreign(&self) -> bool {
        self.field_monitor.is_disturbed() || self.compass_offset_sd() > FOREIGN_FIELD_SD
    }

    fn declination(&self) -> f64 {
        self.model.map_or(0.0, |(field, _)| field.declination())
    }

    /// What may be wrong with the magnetometer's north for good.
    fn compass_offset_sd(&self) -> f64 {
        self.model
            .map_or(0.0, |(field, _)| field.declination_sd.hypot(self.field_monitor.misfit(&field)))
    }

    fn fuse_field(&mut self, step: &Step) {
        let Some(field_ut) = step.field_ut else { return };
        let since = self.field_seen.replace(step.end).map(|seen| step.end.seconds_since(seen));
        let seconds = since.unwrap_or(step.raw.dt).min(1.0);
        let field_ned_ut = self.filter().kinematics.body_to_ned * field_ut;
        let rate = self.filter().sensor_errors.corrected(&step.raw).mean().gyro.norm();
        let judged = self.field_monitor.judge(&field_ut, &field_ned_ut, seconds, rate * seconds);
        let (declination, offset_sd) = (self.declination(), self.compass_offset_sd());
        let Some(reading) = judged else { return };
        let Some((led, new)) = self.hypotheses.compass_led() else { return };
        if new || !led.filter.is_placed() && magnetometer::has_kept_disagreeing(&led.log) {
            magnetometer::align(&mut led.filter, &reading, declination, offset_sd);
        }
        magnetometer::fuse(&mut led.filter, &mut led.log, step, &reading, declination);
        led.filter.correct();
    }

    /// Whether the fix was fused; `None` if it awaits another to confirm it.
    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) -> Option<bool> {
        let previous = self.previous_fix.replace(*fix)?;
        let seconds = fix.time.seconds_since(previous.time).abs();
        if !self.filter().is_placed() {
            let speed = fix.velocity_ne.map_or(UNMEASURED_SPEED, |velocity| 2.0 * velocity.norm());
            let distance = fix.position.ned_from(&previous.position).xy().norm();
            if seconds > CONFIRMING_SECONDS || distance > CONFIRMING_METRES + speed * seconds {
                return None;
            }
            self.place(now, fix);
        }
        self.fix_interval = seconds.min(self.fix_interval * 2.0 + 1.0);

        let settling = (-now.seconds_since(self.placed_at) / SETTLING_SECONDS).exp();
        self.concessions *= (-seconds / CONCESSION_SECONDS).exp();
        for (rank, hypothesis) in self.hypotheses.iter_mut().enumerate() {
            let (filter, log) = (&mut hypothesis.filter, &mut hypothesis.log);
            filter.kalman.widen(LATENCY, (SETTLING_WALK * settling).powi(2) * seconds);
            let verdicts = [
                gnss_velocity::fuse(filter, log, &self.history, now, fix, &self.lever),
                gnss_position::fuse(filter, log, &self.history, now, fix, &self.lever),
            ];
            filter.correct();
            hypothesis.log_likelihood +=
                verdicts.iter().map(|part| part.log_likelihood).sum::<f64>();
            if rank == 0 && verdicts.iter().any(|part| part.gave_way) {
                self.concessions += 1.0;
            }
        }
        self.hypotheses.review(seconds);
        if self.concessions > MAX_CONCESSIONS {
            self.concessions = 0.0;
            self.hypotheses.doubt();
        }

        let fused = self.hypotheses.best().log.latest(Aid::GnssPosition)?.fused;
        if fused {
            self.fused = Some((now, *fix));
            self.height_fused = fix.has_height.then_some(now).or(self.height_fused);
            self.update_model(fix);
        }
        Some(fused)
    }

    fn place(&mut self, now: Monotonic, fix: &GnssFix) {
        self.placed_at = now;
        self.update_model(fix);
        let (declination, offset_sd) = (self.declination(), self.compass_offset_sd());
        let only = self.hypotheses.settle();
        if only.follows_compass {
            magnetometer::turn_to_true_north(&mut only.filter, declination, offset_sd);
        }
        let velocity = fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or(0.0));
        only.filter.place(fix.position, velocity);
        self.hypotheses.spread();
    }

    fn unplace(&mut self) {
        let only = self.hypotheses.settle();
        only.filter.unplace();
        // The next reading turns it to magnetic north.
        only.follows_compass = false;
        (self.model, self.fused, self.height_fused) = (None, None, None);
    }

    fn update_model(&mut self, fix: &GnssFix) {
        let stale = self.model.is_none_or(|(_, at)| {
            fix.position.ned_from(&at.position).norm() > MODEL_METRES
                || fix.utc.is_some() && at.utc.is_none()
        });
        if stale && let Some(field) = MagneticField::at(&fix.position, fix.utc) {
            self.model = Some((field, *fix));
        }
    }
}
