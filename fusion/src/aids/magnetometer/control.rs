//! Decides when the magnetometer steers a filter, and when that filter is turned to it afresh.

use serde::{Deserialize, Serialize};

use super::field_model::FieldModel;
use super::field_monitor::FieldMonitor;
use super::fusion::{self, HARD_IRON, HeadingFusion, OFFSET};
use super::tuning::FOREIGN_FIELD_ANGLE;
use crate::aids::aid::{Aid, Context, Event};
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::earth::MagneticField;
use crate::output::notes::notes_if;
use crate::settings::Settings;
use crate::time::Monotonic;

/// Its readings come with each step, because the down-sampler turns them to the step's end.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MagnetometerAid {
    model: FieldModel,
    monitor: FieldMonitor,
    fusion: HeadingFusion,
    /// When there last was a reading.
    latest: Option<Monotonic>,
    /// The calibration has changed, and no reading has been fused since.
    is_recalibrated: bool,
}

impl Aid for MagnetometerAid {
    fn update(&mut self, Context { step, bank, .. }: &mut Context) {
        let Some(field_ut) = step.field_ut else { return };
        let since = self.latest.replace(step.end).map(|latest| step.end.seconds_since(latest));
        // One reading stands for a second at most, however long the silence before it was.
        let seconds = since.unwrap_or(step.raw.dt).min(1.0);
        let filter = &bank.leader().filter;
        let field_ned_ut = filter.kinematics.body_to_ned * field_ut;
        let rate = filter.imu_errors.corrected(&step.raw).mean().gyro.norm();
        let judged = self.monitor.judge(&field_ut, &field_ned_ut, seconds, rate * seconds);
        let Some(reading) = judged else { return };

        let heading_is_proven = filter.has_position() && !bank.is_searching();
        let Some((steered, is_new)) = bank.steered_by(HeadingSource::Magnetometer) else { return };
        let Hypothesis { filter, log, .. } = steered;
        // A field that has just become the usual one has another north.
        let shift = std::mem::take(&mut self.monitor.adopted_shift);
        if filter.has_position() {
            filter.kalman.inflate(OFFSET, shift * shift);
        }
        let declination = self.model.declination();
        let is_recalibrated = std::mem::take(&mut self.is_recalibrated);
        // Without fixes, nothing can prove the magnetometer wrong, so a timeout resets the heading.
        let has_timed_out = !filter.has_position() && fusion::has_timed_out(log);
        if is_recalibrated && heading_is_proven {
            fusion::start_states(filter, &reading, self.offset_sd());
        } else if is_new || is_recalibrated || has_timed_out {
            fusion::align(filter, &reading, declination, self.offset_sd());
        }
        self.fusion.fuse(filter, log, step, &reading, declination);
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        match event {
            Event::FirstFix(fix) => {
                self.model.follow(fix);
                if let Hypothesis { filter, heading_source: Some(_), .. } = bank.leader_mut() {
                    fusion::turn_to_true_north(filter, self.model.declination(), self.offset_sd());
                }
            }
            Event::FixFused(fix) => self.model.follow(fix),
            Event::PositionLost => {
                self.model = FieldModel::default();
                bank.leader_mut().filter.kalman.remove(OFFSET);
                bank.leader_mut().filter.kalman.remove(HARD_IRON);
            }
            // The field reads differently from now on, so all that was held for or against it is void.
            Event::Recalibration(change) if change.field_changed => {
                let model = std::mem::take(&mut self.model);
                *self = Self { model, is_recalibrated: true, ..Self::default() };
                bank.clear_refutation(HeadingSource::Magnetometer);
            }
            _ => {}
        }
    }

    fn notes(&self, bank: &FilterBank, _: &Settings) -> Vec<&'static str> {
        let misfit = self.model.field.map_or(0.0, |field| self.monitor.misfit(&field));
        notes_if([
            (
                self.monitor.is_disturbed() || misfit > FOREIGN_FIELD_ANGLE,
                "the magnetic field is not the Earth's: iron nearby, no calibration, or not in µT",
            ),
            (
                bank.has_refuted(HeadingSource::Magnetometer)
                    || fusion::has_timed_out(&bank.leader().log),
                "the magnetometer's heading disagrees with the motion: calibrate it, and check its axes",
            ),
        ])
    }
}

impl MagnetometerAid {
    /// The sigma of the constant error in heading: the model's own, and what the field's difference
    /// from the model suggests.
    fn offset_sd(&self) -> f64 {
        let sd = |field: MagneticField| field.declination_sd.hypot(self.monitor.misfit(&field));
        self.model.field.map_or(0.0, sd)
    }
}
