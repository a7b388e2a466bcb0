//! Applies what holds of the motion itself: rest, and the habits of a car, a boat or a walker.

use serde::{Deserialize, Serialize};

use super::aids::Aid;
use super::aids::bounded_motion::BoundedMotion;
use super::aids::gyrocompass::RestRate;
use super::aids::no_slip::NoSlip;
use super::aids::pace::Pace;
use super::aids::standstill::{self, Veto};
use super::aids::surface::{GROUND_WALK, Surface, WATER_WALK};
use super::heading_search::{Guide, Hypotheses, Hypothesis};
use super::history::History;
use super::noise::Grade;
use super::settings::{Platform, Settings};
use super::steps::Step;
use super::stillness::{Steady, Stillness};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// A platform's habits are applied about this often.
const HABIT_SECONDS: f64 = 0.1;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Habits {
    Free,
    Car(NoSlip),
    Boat(Surface),
    Walk(Surface, Pace),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraints {
    habits: Habits,
    seconds_since_habits: f64,
    pub bounded_motion: BoundedMotion,
    grade: Grade,
    stillness: Stillness,
    veto: Veto,
    rest_rate: RestRate,
}

impl Constraints {
    pub fn new(settings: &Settings) -> Self {
        Self {
            habits: match settings.platform {
                Platform::Free => Habits::Free,
                Platform::Car => Habits::Car(NoSlip::default()),
                Platform::Boat => Habits::Boat(Surface::new(WATER_WALK)),
                Platform::Walk => Habits::Walk(Surface::new(GROUND_WALK), Pace::default()),
            },
            seconds_since_habits: 0.0,
            bounded_motion: BoundedMotion::default(),
            grade: settings.grade,
            stillness: Stillness::default(),
            veto: Veto::default(),
            rest_rate: RestRate::default(),
        }
    }

    pub fn follow(&mut self, now: Monotonic, fix: &GnssFix) {
        self.veto.follow(now, fix);
    }

    pub fn is_no_car(&self) -> bool {
        matches!(&self.habits, Habits::Car(no_slip) if no_slip.slips_too_much())
    }

    pub fn fuse(
        &mut self,
        hypotheses: &mut Hypotheses,
        history: &History,
        step: &Step,
        has_fixes: bool,
    ) {
        match self.stillness.push(step).filter(|_| !matches!(self.habits, Habits::Boat(_))) {
            Some(Some(steady)) => self.fuse_rest(hypotheses, history, step.end, &steady),
            Some(None) => {
                (self.veto, self.rest_rate) = Default::default();
                hypotheses.iter_mut().for_each(|it| it.log.forgive(Aid::ZeroRate));
            }
            None => {}
        }
        if !hypotheses.best().filter.is_placed() {
            let only = hypotheses.settle();
            self.bounded_motion.fuse(&mut only.filter, &mut only.log, step);
        } else if !hypotheses.is_searching() {
            self.fuse_habits(hypotheses.settle(), step, has_fixes);
        }
    }

    fn fuse_rest(
        &mut self,
        hypotheses: &mut Hypotheses,
        history: &History,
        now: Monotonic,
        steady: &Steady,
    ) {
        let mut rests = false;
        for (rank, it) in hypotheses.iter_mut().enumerate().filter(|_| !self.veto.holds(now)) {
            rests |=
                standstill::fuse(&mut it.filter, &mut it.log, history, now, steady) && rank == 0;
        }
        if !rests {
            return;
        }
        self.rest_rate.add(steady);
        if !hypotheses.best().filter.is_placed() {
            self.rest_rate.credit_the_earth(&mut hypotheses.settle().filter, self.grade);
        } else if let Some(north) = self.rest_rate.north(&hypotheses.best().filter)
            && let Some((led, true)) = hypotheses.guided_by(Guide::EarthRate)
        {
            self.rest_rate.align(&mut led.filter, &mut led.log, now, north);
        }
    }

    fn fuse_habits(&mut self, only: &mut Hypothesis, step: &Step, has_fixes: bool) {
        self.seconds_since_habits += step.raw.dt;
        if self.seconds_since_habits < HABIT_SECONDS || matches!(self.habits, Habits::Free) {
            return;
        }
        let seconds = std::mem::take(&mut self.seconds_since_habits);
        let (filter, log, now) = (&mut only.filter, &mut only.log, step.end);
        let felt = (&filter.sensor_errors.corrected(&step.raw).mean(), seconds);
        match &mut self.habits {
            Habits::Free => {}
            Habits::Car(no_slip) => no_slip.fuse(filter, log, now, felt, has_fixes),
            Habits::Boat(surface) => surface.fuse(filter, log, now, seconds, has_fixes),
            Habits::Walk(surface, pace) => {
                surface.fuse(filter, log, now, seconds, has_fixes);
                pace.fuse(filter, log, now, felt, has_fixes);
            }
        }
    }
}
