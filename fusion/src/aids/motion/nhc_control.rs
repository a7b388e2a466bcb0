//! Decides when a car's non-holonomic constraint is fused, and learns how well the car keeps to it.

use nalgebra::{Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::nhc::{self, MOUNTING};
use super::timer::UpdateTimer;
use super::tuning::{LEAST_SLIP_SD, MAX_SLIP_SD, MOUNTING_WALK};
use crate::aids::aid::{Aid, Context, Event};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::ekf::aid_log::AidSource;
use crate::mechanization::downsampler::FilterStep;
use crate::output::notes::notes_if;
use crate::settings::{Platform, Settings};
use crate::tuning::{MANOEUVRE_SECONDS, MEMORY_SECONDS, TIMEOUT_SECONDS};

const NO_SLIP: AidSource = AidSource::assumption("no_slip", "m/s", 5.0);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NonHolonomicConstraint {
    timer: UpdateTimer,
    /// The slip that the model leaves, right and down, in (m/s)². It is learned while there are fixes.
    mean_square_slip: Vector2<f64>,
}

impl Aid for NonHolonomicConstraint {
    fn update(&mut self, context: &mut Context) {
        if context.settings.platform != Platform::Car || !context.bank.has_position() {
            return;
        }
        let Some(seconds) = self.timer.tick(context.step.raw.dt) else { return };
        for (rank, hypothesis) in context.bank.iter_mut().enumerate() {
            let slip = self.fuse(hypothesis, context.step, seconds, context.has_fixes);
            if let Some(slip) = slip.filter(|_| context.has_fixes && rank == 0) {
                let excess = slip.component_mul(&slip) - self.mean_square_slip;
                self.mean_square_slip += excess * (seconds / MEMORY_SECONDS);
            }
        }
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        for Hypothesis { filter, memory, .. } in bank.iter_mut() {
            let car = &mut memory.car;
            match event {
                // Before the step, the estimate has been moved by corrections. After it, by noise.
                Event::BeforePropagation { dt, velocity_is_measured } => {
                    car.relinearise(filter, velocity_is_measured, dt);
                }
                Event::AfterPropagation { dt, velocity_is_measured } => {
                    if !velocity_is_measured {
                        car.follow_rocking(filter, dt);
                    }
                    car.relinearise(filter, velocity_is_measured, 0.0);
                }
                Event::Recalibration(change) => {
                    let turn = change.old_to_new_axes();
                    car.linearised_mounting = car.linearised_mounting.map(|it| turn * it);
                    if let Some(mounting) = filter.kalman.rotation(MOUNTING) {
                        filter.kalman.set_rotation(MOUNTING, turn * mounting);
                    }
                }
                _ => return,
            }
        }
    }

    fn notes(&self, _: &FilterBank, _: &Settings) -> Vec<&'static str> {
        notes_if([(
            self.mean_square_slip.max() > MAX_SLIP_SD.powi(2),
            "this slips sideways more than a car does: use the motion `free`",
        )])
    }
}

impl NonHolonomicConstraint {
    /// Fuses an observation that stands for `seconds`. Returns the slip, if the mounting is known.
    fn fuse(
        &self,
        Hypothesis { filter, log, memory, .. }: &mut Hypothesis,
        step: &FilterStep,
        seconds: f64,
        has_fixes: bool,
    ) -> Option<Vector2<f64>> {
        // A constraint that keeps being rejected has a wrong mounting. Only fixes can show another.
        let has_timed_out = log.is_rejected_for(NO_SLIP, TIMEOUT_SECONDS);
        if has_fixes && (has_timed_out || !filter.kalman.uses(MOUNTING)) {
            memory.car.forget_mounting(filter);
            log.clear_rejections(NO_SLIP);
            memory.car.find_mounting(filter);
        }
        let vehicle_to_body = filter.kalman.rotation(MOUNTING)?;
        let forward_ned = filter.kinematics.body_to_ned * vehicle_to_body * Vector3::x();
        memory.car.odometer += forward_ned.dot(&filter.kinematics.velocity_ned) * seconds;
        filter.kalman.inflate(MOUNTING, MOUNTING_WALK.powi(2) * seconds);
        // A slip lasts as long as a manoeuvre, so the updates within one share their information.
        let mean_square = self.mean_square_slip.add_scalar(LEAST_SLIP_SD.powi(2));
        let variance = mean_square * (MANOEUVRE_SECONDS / seconds).max(1.0);
        let mean = filter.imu_errors.corrected(&step.raw).mean();
        let observation = nhc::observe(filter, &vehicle_to_body, &mean, variance);
        let test = log.fuse(NO_SLIP, &mut filter.kalman, &observation, step.end);
        filter.correct();
        // The part of the innovation that the filter's own errors explain is no slip.
        Some(observation.innovation.component_mul(&variance.component_div(&test.variance.xy())))
    }
}
