//! The error-state filter for an IMU in gimbals on a ship, from the moment that it is levelled.
//!
//! Turning the IMU tells its biases from tilt and from the Earth's rate, so that filters started at
//! headings round the circle find north at the berth, if the gyros are good enough.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aiding::{HullFix, fuse_mooring};
use super::hull::HullTracker;
use super::settings::{Settings, Start};
use crate::aids::gnss::queue::FixQueue;
use crate::aids::motion::pseudo_velocity::BoundedMotion;
use crate::aids::motion::surface::{Surface, WATER_WALK};
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::earth::{Geodetic, euler_zyx, wrap_angle};
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::retrodiction::ImuHistory;
use crate::ekf::state::{ATTITUDE, HEADING, POSITION, SURFACE, TILT, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::noise::Grade;
use crate::output::uncertainty::{ExtraVariance, Uncertainty};
use crate::time::Monotonic;
use crate::tracker::LOST_TILT_SD;
use crate::tuning::{PATIENCE_SECONDS, SILENCE_SECONDS, UNKNOWN_METRES};

/// Sigmas of a heading and a position from the config, and of a moored hull's velocity.
const START_HEADING_SD: f64 = 0.05;
const START_POSITION_SD: f64 = 10.0;
const MOORED_SPEED_SD: f64 = 1.0;
/// A configured heading leads until motion proves it wrong, as a magnetometer's does.
const START_GUIDE: HeadingSource = HeadingSource::Magnetometer;
/// Of the heading, just before the antennas' is first fused.
const ANTENNA_HEADING_SD: f64 = 0.3;
/// The Earth's rate shows over many minutes, so its evidence fades this much slower than motion's.
const GYROCOMPASS_SLOWNESS: f64 = 100.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Estimator {
    bank: FilterBank,
    history: ImuHistory,
    bounded_motion: BoundedMotion,
    surface: Surface,
    /// The heading has been given, or is being searched for.
    has_north: bool,
    /// The variance that the filters' disagreement adds to the heading.
    heading_spread: f64,
    /// When a fix was last offered and last fused, and when the berth last stood in for one.
    offered: Option<Monotonic>,
    fused: Option<Monotonic>,
    moored: Option<Monotonic>,
    pub outlook: Uncertainty,
}

impl Estimator {
    pub fn new(imu_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let mut filter = Filter::levelled(imu_to_ned, tilt_sd, settings.rig.priors());
        filter.aid_errors.antennas_to_body = settings.rig.antennas_to_body;
        Self {
            outlook: Uncertainty::of(&filter, &ExtraVariance::default(), false),
            bank: FilterBank::new(filter),
            history: ImuHistory::default(),
            bounded_motion: BoundedMotion::default(),
            surface: Surface::new(WATER_WALK),
            has_north: false,
            heading_spread: 0.0,
            offered: None,
            fused: None,
            moored: None,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.bank.best().filter
    }

    /// Of a small rotation in NED, with what the filter itself leaves out.
    pub fn attitude_covariance(&self) -> Matrix3<f64> {
        let filter = self.filter();
        let mut covariance = filter.kalman.covariance(ATTITUDE)
            + Matrix3::identity() * filter.unmodelled_tilt_sd().powi(2);
        covariance.m33 += self.heading_spread;
        covariance
    }

    pub fn start_heading_was_wrong(&self) -> bool {
        self.bank.has_refuted(START_GUIDE)
    }

    pub fn has_had_a_fix(&self) -> bool {
        self.fused.is_some()
    }

    pub fn seconds_rejected(&self, aid: AidSource) -> f64 {
        self.bank.best().log.seconds_rejected(aid).unwrap_or(0.0)
    }

    /// `start` holds what is still true of the start; its heading is taken once it can be used.
    /// Returns false if the filter has broken down, or has lost its tilt in a gap.
    pub fn step(
        &mut self,
        step: &FilterStep,
        (fixes, hull): (&mut FixQueue, &HullTracker),
        start: &mut Start,
        settings: &Settings,
    ) -> bool {
        let now = step.end;
        self.history.push(step.raw);
        let lever = hull.at(now).map(|hull| hull.to_imu * settings.rig.lever).unwrap_or_default();
        for hypothesis in self.bank.iter_mut() {
            hypothesis.filter.lever = lever;
            hypothesis.filter.predict(step);
        }
        if let Some(hull) = hull.at(now)
            && let Some(heading) = start.heading.take()
        {
            let yaw = euler_zyx(&(self.filter().kinematics.body_to_ned * hull.to_imu)).z;
            self.turn(wrap_angle(heading - yaw), START_HEADING_SD, Some(START_GUIDE));
            if self.filter().has_position() {
                self.search();
            }
        }
        while let Some(fix) = fixes.pop_due(now, SILENCE_SECONDS) {
            let fused = self.fuse(&fix, now, hull, settings);
            *(if fused { &mut fixes.counts.fused } else { &mut fixes.counts.rejected }) += 1;
            start.position = None;
        }
        if let Some(berth) = start.position {
            self.moor(&berth, now, settings.rig.grade);
        }
        let within = |then: Option<Monotonic>| {
            then.is_some_and(|then| now.seconds_since(then) < SILENCE_SECONDS)
        };
        let has_fixes = within(self.fused);
        for (rank, it) in self.bank.iter_mut().enumerate() {
            if it.filter.has_position() {
                let learns = has_fixes && rank == 0;
                self.surface.fuse(&mut it.filter, &mut it.log, now, step.raw.dt, learns);
            } else {
                self.bounded_motion.fuse(&mut it.filter, &mut it.log, step);
            }
        }
        self.look_out(!has_fixes && !within(self.moored));
        let has_tilt = self.filter().kalman.variance(TILT).max() < LOST_TILT_SD.powi(2);
        has_tilt && self.bank.iter_mut().all(|it| it.filter.is_sound())
    }

    fn look_out(&mut self, coasting: bool) {
        let (position, velocity, heading_spread) = self.bank.disagreement();
        self.heading_spread = heading_spread;
        let berth = if self.fused.is_some() { 0.0 } else { START_POSITION_SD.powi(2) };
        let allowances = ExtraVariance {
            spread_ned: self
                .filter()
                .has_position()
                .then_some((position.add_scalar(berth), velocity)),
            heading_spread,
            has_north: self.has_north,
            coasting,
            ..ExtraVariance::default()
        };
        self.outlook = Uncertainty::of(self.filter(), &allowances, self.outlook.heading_known);
    }

    /// Starts filters round the circle, beside the one that a configured heading steers.
    fn search(&mut self) {
        self.bank.iter_mut().for_each(|it| it.log_likelihood = 0.0);
        self.bank.spread();
    }

    /// Takes a heading that is given.
    fn turn(&mut self, angle: f64, sd: f64, guide: Option<HeadingSource>) {
        let only = self.bank.settle();
        only.guide = guide;
        only.filter.restart_heading(angle, sd);
        only.log.forgive(AidSource::GnssHeading);
        self.has_north = true;
    }

    /// `speed_sd` is for a velocity that is better known than the filter supposes.
    fn place(&mut self, position: Geodetic, velocity_ned: Vector3<f64>, speed_sd: Option<f64>) {
        for Hypothesis { filter, log, .. } in self.bank.iter_mut() {
            log.forgive(AidSource::GnssPosition);
            log.forgive(AidSource::GnssVelocity);
            filter.init_position(position, velocity_ned);
            speed_sd.inspect(|sd| filter.kalman.reset(VELOCITY, *sd));
            filter.aid_errors.surface_height = None;
            filter.kalman.reset(SURFACE, 0.0);
        }
        if !std::mem::replace(&mut self.has_north, true) || self.bank.best().guide.is_some() {
            self.search();
        }
    }

    fn moor(&mut self, berth: &Geodetic, now: Monotonic, grade: Grade) {
        if !self.filter().has_position() {
            self.place(*berth, Vector3::zeros(), Some(MOORED_SPEED_SD));
            self.bank.iter_mut().for_each(|it| it.filter.kalman.reset(POSITION, 1.0));
        }
        if self.moored.is_none_or(|then| now.seconds_since(then) >= 1.0) {
            self.bank.iter_mut().for_each(|it| fuse_mooring(it, berth, now));
            self.moored = Some(now);
            self.review(1.0, grade);
            // Filters that began far off grow too sure here, and would never quite agree.
            if self.bank.is_searching() && self.outlook.heading_known {
                self.bank.settle().filter.kalman.inflate(HEADING, self.heading_spread);
            }
        }
    }

    fn review(&mut self, seconds: f64, grade: Grade) {
        let slowness = if grade == Grade::FibreOptic { GYROCOMPASS_SLOWNESS } else { 1.0 };
        self.bank.review(seconds / slowness);
    }

    /// Returns whether the fix's position was fused.
    fn fuse(&mut self, fix: &GnssFix, now: Monotonic, hull: &HullTracker, all: &Settings) -> bool {
        let has_lasted = |aid| self.seconds_rejected(aid) > PATIENCE_SECONDS;
        let [shifted, run_off, turned] =
            [AidSource::GnssPosition, AidSource::GnssVelocity, AidSource::GnssHeading]
                .map(has_lasted);
        // A shift is the receiver's doing, unless the filter has only positions to go by.
        if self.fused.is_none() || run_off || (shifted && fix.velocity_ne.is_none()) {
            self.place(fix.position, fix.velocity_ne.unwrap_or_default().push(0.0), None);
        } else if shifted {
            for filter in self.bank.iter_mut().map(|it| &mut it.filter) {
                let height = filter.kinematics.position.height;
                filter.kinematics.position = Geodetic { height, ..fix.position };
                filter.kalman.reset(POSITION.horizontal(), UNKNOWN_METRES);
            }
        }
        if run_off {
            self.bank.doubt();
        }
        let history = std::mem::take(&mut self.history);
        let on_hull = HullFix { fix, now, history: &history, hull };
        if (self.bank.is_searching() || turned)
            && let Some(heading) = on_hull.heading(self.filter())
        {
            self.turn(heading.innovation.x, ANTENNA_HEADING_SD, None);
        }
        // Without a manoeuvre, one heading fits better than another only by chance, unless the
        // gyros can see the Earth turn.
        let weight = match all.rig.grade {
            Grade::FibreOptic => 1.0,
            Grade::Mems => self.filter().linearisation.activity(),
        };
        for hypothesis in self.bank.iter_mut() {
            let log_likelihood = on_hull.fuse_motion(hypothesis, &all.rig.lever);
            hypothesis.log_likelihood += weight * log_likelihood;
            on_hull.fuse_heading(hypothesis);
        }
        self.history = history;
        let fused = self.bank.best().log.latest(AidSource::GnssPosition).is_some_and(|it| it.fused);
        if fused {
            self.fused = Some(now);
        }
        let seconds = self.offered.replace(now).map_or(0.0, |then| now.seconds_since(then));
        self.review(seconds, all.rig.grade);
        fused
    }
}
