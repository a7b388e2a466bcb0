//! One voyage in a closed loop: the navigator steers the gimbals, and never sees the truth.

use nalgebra::Vector2;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::config::Rotary;
use crate::fusion::rotary::{Stabilisation, Unaided};
use crate::measurement::Gimbals;
use crate::sim::ship::voyage::{Course, GyroErrors, Servos, Voyage};

pub const STEP_SECONDS: f64 = 0.2;
pub const ROLL_DEG: f64 = 20.0;
/// Errors are scored once in this many steps. It is prime, so that the scoring does not keep time
/// with the waves.
const SCORED_EVERY: u64 = 7;
const TRACE_POINTS: u64 = 600;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trial {
    pub rectangle: bool,
    /// `None` means that the gimbals are locked.
    pub stabilisation: Option<Stabilisation>,
    pub servos: Servos,
    pub exact_gyros: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The paper's TRMSE (its Eq. 11), in metres. The next field is the largest position error.
    pub trmse: f64,
    pub peak: f64,
    /// The RMS errors of the hull's attitude, and of the gimbals' angles against their commands.
    pub attitude: f64,
    pub following: f64,
    /// The largest angle of either gimbal.
    pub wind_up: f64,
    /// The position error over time, as hours and metres.
    pub trace: Vec<(f64, f64)>,
    /// The track, in kilometres east and north.
    pub track: Vec<(f64, f64)>,
}

impl Trial {
    /// Sails one voyage. One seed gives every trial the same sensor errors and the same course.
    pub fn run(&self, seed: u64, hours: f64) -> Outcome {
        let mut random = StdRng::seed_from_u64(seed);
        let gyros = GyroErrors::of_the_paper(&mut random);
        let gyros = if self.exact_gyros { GyroErrors::default() } else { gyros };
        let lap = Course::rectangle(&mut random, hours * 3600.0);
        let course = if self.rectangle { lap } else { Course::Moored };
        let mut truth = Voyage::new(course, ROLL_DEG.to_radians());
        let start = (truth.position, truth.velocity_ned, truth.hull_to_ned);
        let plan = |stabilisation| Rotary { stabilisation, ..Rotary::default() }.plan();
        let mut navigator = Unaided::new(start, self.stabilisation.map(plan), STEP_SECONDS);

        let steps = (hours * 3600.0 / STEP_SECONDS).round() as u64;
        let traced_every = (steps / SCORED_EVERY / TRACE_POINTS).max(1) * SCORED_EVERY;
        let (mut outcome, mut goal) = (Outcome::default(), Gimbals::default());
        for step in 1..=steps {
            let before = std::mem::replace(&mut goal, navigator.command());
            let (angles, read) = self.servos.follow(before, goal, STEP_SECONDS);
            let (rotation, velocity) = truth.sail(step as f64 * STEP_SECONDS, angles);
            navigator.step(gyros.measure(&rotation, STEP_SECONDS), velocity, read);
            if step % SCORED_EVERY != 0 {
                continue;
            }
            let metres = navigator.position().ned_from(&truth.position).xy().norm();
            let turn = navigator.hull_to_ned().inverse() * truth.hull_to_ned;
            let behind = Vector2::new(goal.inner - angles.inner, goal.outer - angles.outer);
            outcome.trmse += metres * metres;
            outcome.attitude += 4.0 * turn.imag().norm_squared();
            outcome.following += behind.norm_squared();
            outcome.peak = outcome.peak.max(metres);
            outcome.wind_up = outcome.wind_up.max(angles.inner.abs()).max(angles.outer.abs());
            if step % traced_every == 0 {
                let sailed = truth.position.ned_from(&start.0) / 1000.0;
                outcome.trace.push((truth.seconds / 3600.0, metres));
                outcome.track.push((sailed.y, sailed.x));
            }
        }
        for sum in [&mut outcome.trmse, &mut outcome.attitude, &mut outcome.following] {
            *sum = (*sum / (steps / SCORED_EVERY) as f64).sqrt();
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROLL_STABILISED: Trial = Trial {
        rectangle: false,
        stabilisation: Some(Stabilisation::Roll),
        servos: Servos { step: 0.0, lag_seconds: 0.0 },
        exact_gyros: false,
    };

    #[test]
    fn exact_sensors_drift_under_ten_metres_in_three_days() {
        for rectangle in [false, true] {
            let stabilisation = Some(Stabilisation::RollAndHeading);
            let trial = Trial { rectangle, stabilisation, exact_gyros: true, ..ROLL_STABILISED };
            let outcome = trial.run(1, 72.0);
            assert!(outcome.peak < 10.0 && outcome.attitude < 1e-5, "{}", outcome.peak);
            assert!((3.4..6.3).contains(&outcome.wind_up), "{}", outcome.wind_up);
        }
    }

    #[test]
    fn rotation_cancels_most_of_the_drift() {
        let total = |trial: Trial| (0..4).map(|seed| trial.run(seed, 24.0).trmse).sum::<f64>();
        let locked = total(Trial { stabilisation: None, ..ROLL_STABILISED });
        let turning = total(ROLL_STABILISED);
        assert!(turning < 4.0 * 500.0 && locked > 4.0 * turning, "{locked} {turning}");
    }

    #[test]
    fn an_encoders_step_costs_attitude_but_not_position() {
        let step = 0.088f64.to_radians();
        let coarse = Trial { servos: Servos { step, lag_seconds: 0.0 }, ..ROLL_STABILISED };
        let [exact, coarse] = [ROLL_STABILISED, coarse].map(|trial| trial.run(3, 4.0));
        assert!((0.25..0.45).contains(&(coarse.attitude / step)), "{}", coarse.attitude / step);
        assert!((coarse.trmse / exact.trmse - 1.0).abs() < 0.05);
    }
}
