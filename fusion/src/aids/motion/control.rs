//! Applies what holds of the motion itself: rest, and the constraints of a car, a boat or a walker.

use serde::{Deserialize, Serialize};

use super::course::Course;
use super::nhc::NoSlip;
use super::pace::Pace;
use super::pseudo_velocity::BoundedMotion;
use super::surface::{GROUND_WALK, Surface, WATER_WALK};
use super::zupt::Standstill;
use crate::alignment::gyrocompass::Gyrocompass;
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::ekf::aid_log::AidSource;
use crate::ekf::retrodiction::ImuHistory;
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::{FilterStep, LONGEST_SECONDS};
use crate::mechanization::noise::Grade;
use crate::mechanization::steady_detector::SteadyDetector;
use crate::settings::{Platform, Settings};
use crate::time::Monotonic;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Habits {
    Free,
    Car(NoSlip, Course),
    Boat(Surface),
    Walk(Surface, Pace),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraints {
    habits: Habits,
    seconds_since_habits: f64,
    pub bounded_motion: BoundedMotion,
    grade: Grade,
    pub stillness: SteadyDetector,
    standstill: Standstill,
    gyrocompass: Gyrocompass,
    /// The variance of the Earth's rate with which the heading was last aligned.
    aligned_variance: f64,
}

impl Constraints {
    pub fn new(settings: &Settings) -> Self {
        Self {
            habits: match settings.platform {
                Platform::Free => Habits::Free,
                Platform::Car => Habits::Car(NoSlip::default(), Course::default()),
                Platform::Boat => Habits::Boat(Surface::new(WATER_WALK)),
                Platform::Walk => Habits::Walk(Surface::new(GROUND_WALK), Pace::default()),
            },
            seconds_since_habits: 0.0,
            bounded_motion: BoundedMotion::default(),
            grade: settings.grade,
            stillness: SteadyDetector::default(),
            standstill: Standstill::default(),
            gyrocompass: Gyrocompass::default(),
            aligned_variance: 0.0,
        }
    }

    pub fn follow(&mut self, now: Monotonic, fix: &GnssFix) {
        self.standstill.follow(now, fix);
    }

    /// Forgets what was summed from the readings as they were.
    pub fn recalibrate(&mut self) {
        (self.stillness, self.gyrocompass) = Default::default();
        if let Habits::Car(_, course) = &mut self.habits {
            *course = Course::default();
        }
    }

    pub fn is_no_car(&self) -> bool {
        matches!(&self.habits, Habits::Car(no_slip, _) if no_slip.slips_too_much())
    }

    pub fn fuse(
        &mut self,
        bank: &mut FilterBank,
        history: &ImuHistory,
        step: &FilterStep,
        has_fixes: bool,
    ) {
        self.standstill.feel(step, &bank.best().filter);
        let steady = self.stillness.push(step).filter(|_| !matches!(self.habits, Habits::Boat(_)));
        if let Habits::Car(_, course) = &mut self.habits {
            course.pull_away.push(step, steady.flatten().as_ref());
        }
        match steady {
            Some(Some(steady)) => self.standstill.fuse(bank, history, step.end, &steady),
            Some(None) => {
                self.standstill.end_spell();
                bank.iter_mut().for_each(|it| it.log.forgive(AidSource::ZeroRate));
            }
            None => {}
        }
        self.find_north(bank, step);
        if bank.best().filter.has_position() {
            self.fuse_habits(bank, step, has_fixes);
        } else {
            let only = bank.settle();
            self.bounded_motion.fuse(&mut only.filter, &mut only.log, step);
        }
    }

    fn find_north(&mut self, bank: &mut FilterBank, step: &FilterStep) {
        let leader = bank.best();
        if leader.filter.has_position() && !bank.is_searching() {
            self.gyrocompass = Gyrocompass::default();
            return;
        }
        let Some(seen) = self.gyrocompass.push(step, &leader.filter) else { return };
        if !leader.filter.has_position() {
            return seen.credit_the_earth(&mut bank.settle().filter, self.grade);
        }
        // A fit that is much noisier than the last, as when the vehicle is disturbed, tells nothing new.
        if leader.guide == Some(HeadingSource::EarthRate)
            && seen.variance > 9.0 * self.aligned_variance
        {
            return;
        }
        match seen.bias_sd(&leader.filter.earth.rate_ned) {
            Some(bias_sd) => {
                if let Some((led, _)) = bank.steered_by(HeadingSource::EarthRate) {
                    seen.align(&mut led.filter, &mut led.log, step.end, bias_sd);
                    self.aligned_variance = seen.variance.max((bias_sd / 9.0).powi(2));
                }
            }
            None => bank.withdraw(HeadingSource::EarthRate),
        }
    }

    fn fuse_habits(&mut self, bank: &mut FilterBank, step: &FilterStep, has_fixes: bool) {
        self.seconds_since_habits += step.raw.dt;
        if let Habits::Car(_, course) = &mut self.habits
            && has_fixes
        {
            course.guide(bank, step);
        }
        if self.seconds_since_habits < 0.8 * LONGEST_SECONDS || matches!(self.habits, Habits::Free)
        {
            return;
        }
        let (seconds, now) = (std::mem::take(&mut self.seconds_since_habits), step.end);
        // With a wrong heading, speeding up looks like turning round at the same pace.
        let has_heading = !bank.is_searching() || bank.best().guide.is_some();
        for (rank, Hypothesis { filter, log, .. }) in bank.iter_mut().enumerate() {
            let felt = (&filter.imu_errors.corrected(&step.raw).mean(), seconds);
            let learns = has_fixes && rank == 0;
            match &mut self.habits {
                Habits::Free => {}
                Habits::Car(no_slip, _) => {
                    let slip = no_slip.fuse(filter, log, now, felt, has_fixes);
                    slip.filter(|_| learns).inspect(|slip| no_slip.learn(slip, seconds));
                }
                Habits::Boat(surface) => surface.fuse(filter, log, now, seconds, learns),
                Habits::Walk(surface, pace) => {
                    surface.fuse(filter, log, now, seconds, learns);
                    if rank == 0 && (has_fixes || has_heading) {
                        pace.fuse(filter, log, now, felt, has_fixes);
                    }
                }
            }
        }
    }
}
