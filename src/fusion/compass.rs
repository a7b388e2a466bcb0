//! Steers one filter by the magnetometer, with the Earth's field for the place where there is one.

use serde::{Deserialize, Serialize};

use super::aids::field_monitor::FieldMonitor;
use super::aids::magnetometer;
use super::filter::Filter;
use super::heading_search::{Guide, Hypotheses};
use super::steps::Step;
use crate::earth::MagneticField;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// A field that leaves north this unsure deserves a note.
const FOREIGN_FIELD_SD: f64 = 0.25;
/// The magnetic model is evaluated again after this distance.
const MODEL_METRES: f64 = 20e3;

/// The Earth's field near the latest fix.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldModel(Option<(MagneticField, GnssFix)>);

impl FieldModel {
    pub fn follow(&mut self, fix: &GnssFix) {
        let stale = self.0.is_none_or(|(_, at)| {
            fix.position.ned_from(&at.position).norm() > MODEL_METRES
                || fix.utc.is_some() && at.utc.is_none()
        });
        if stale && let Some(field) = MagneticField::at(&fix.position, fix.utc) {
            self.0 = Some((field, *fix));
        }
    }

    pub fn declination(&self) -> f64 {
        self.0.map_or(0.0, |(field, _)| field.declination())
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Compass {
    pub model: FieldModel,
    monitor: FieldMonitor,
    seen: Option<Monotonic>,
    bending: magnetometer::Bending,
}

impl Compass {
    /// The field is disturbed, or far from what the model gives for this place.
    pub fn field_is_foreign(&self) -> bool {
        let misfit = self.model.0.map_or(0.0, |(field, _)| self.monitor.misfit(&field));
        self.monitor.is_disturbed() || misfit > FOREIGN_FIELD_SD
    }

    /// What may be wrong with the magnetometer's north for good.
    fn offset_sd(&self) -> f64 {
        let sd = |field: MagneticField| field.declination_sd.hypot(self.monitor.misfit(&field));
        self.model.0.map_or(0.0, |(field, _)| sd(field))
    }

    pub fn turn_to_true_north(&self, filter: &mut Filter) {
        magnetometer::turn_to_true_north(filter, self.model.declination(), self.offset_sd());
    }

    pub fn fuse(&mut self, hypotheses: &mut Hypotheses, step: &Step) {
        let Some(field_ut) = step.field_ut else { return };
        let since = self.seen.replace(step.end).map(|seen| step.end.seconds_since(seen));
        let seconds = since.unwrap_or(step.raw.dt).min(1.0);
        let filter = &hypotheses.best().filter;
        let field_ned_ut = filter.kinematics.body_to_ned * field_ut;
        let rate = filter.sensor_errors.corrected(&step.raw).mean().gyro.norm();
        let judged = self.monitor.judge(&field_ut, &field_ned_ut, seconds, rate * seconds);
        let Some(reading) = judged else { return };
        let Some((led, new)) = hypotheses.guided_by(Guide::Magnetometer) else { return };
        let declination = self.model.declination();
        if new || !led.filter.is_placed() && magnetometer::has_kept_disagreeing(&led.log) {
            magnetometer::align(&mut led.filter, &reading, declination, self.offset_sd());
        }
        magnetometer::fuse(
            &mut led.filter,
            &mut led.log,
            step,
            &reading,
            (declination, &mut self.bending),
        );
        led.filter.correct();
    }
}
