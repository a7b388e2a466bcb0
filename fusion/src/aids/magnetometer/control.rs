//! Steers one filter by the magnetometer, with the Earth's field for the place where there is one.

use serde::{Deserialize, Serialize};

use super::field_monitor::FieldMonitor;
use super::fusion as magnetometer;
use crate::alignment::yaw_search::{FilterBank, HeadingSource};
use crate::earth::MagneticField;
use crate::ekf::filter::Filter;
use crate::ekf::state::COMPASS_OFFSET;
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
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
    /// No reading has been fused since the calibration changed.
    is_new: bool,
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

    /// The field reads differently from now on, so what was known of it and against it is void.
    pub fn recalibrate(&mut self, bank: &mut FilterBank) {
        *self = Self { model: std::mem::take(&mut self.model), is_new: true, ..Self::default() };
        bank.pardon(HeadingSource::Magnetometer);
    }

    pub fn fuse(&mut self, bank: &mut FilterBank, step: &FilterStep) {
        let Some(field_ut) = step.field_ut else { return };
        let since = self.seen.replace(step.end).map(|seen| step.end.seconds_since(seen));
        let seconds = since.unwrap_or(step.raw.dt).min(1.0);
        let filter = &bank.best().filter;
        let field_ned_ut = filter.kinematics.body_to_ned * field_ut;
        let rate = filter.imu_errors.corrected(&step.raw).mean().gyro.norm();
        let judged = self.monitor.judge(&field_ut, &field_ned_ut, seconds, rate * seconds);
        let Some(reading) = judged else { return };
        // Where motion has shown the heading, a new calibration need not start it afresh.
        let is_proven = filter.has_position() && !bank.is_searching();
        let Some((led, new)) = bank.steered_by(HeadingSource::Magnetometer) else { return };
        // Another field has another north.
        let shift = std::mem::take(&mut self.monitor.adopted_shift);
        if led.filter.has_position() {
            led.filter.kalman.inflate(COMPASS_OFFSET, shift * shift);
        }
        let declination = self.model.declination();
        let is_new = std::mem::take(&mut self.is_new);
        if is_new && is_proven {
            magnetometer::forget_errors(&mut led.filter, &reading, self.offset_sd());
        } else if new
            || is_new
            || !led.filter.has_position() && magnetometer::has_kept_disagreeing(&led.log)
        {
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
