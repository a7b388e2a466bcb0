//! Runs the standard mode's filters for an IMU in gimbals on a ship, once that IMU is levelled.
//!
//! Turning the IMU tells its biases from tilt and from the Earth's rate. So if the gyros are good
//! enough, the yaw search finds north even at the berth.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aiding::{HullAntenna, fuse_berth};
use super::hull::HullTracker;
use super::settings::{Settings, Start};
use super::tuning::{GYROCOMPASS_SLOWNESS, MOORED_SPEED_SD, START_HEADING_SD, START_POSITION_SD};
use crate::aids::gnss::attitude::MeasuredAttitude;
use crate::aids::gnss::delays;
use crate::aids::gnss::ins_model::FixInputs;
use crate::aids::gnss::queue::FixQueue;
use crate::aids::gnss::receiver::Receiver;
use crate::aids::gnss::sources::{GNSS_HEADING, GNSS_POSITION};
use crate::aids::motion::pseudo_velocity::PseudoVelocity;
use crate::aids::motion::surface::{SURFACE_HEIGHT, Surface};
use crate::aids::motion::tuning::WATER_WALK;
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::earth::{Geodetic, euler_zyx, wrap_angle};
use crate::ekf::filter::Filter;
use crate::ekf::retrodiction::ImuHistory;
use crate::ekf::state::{HEADING, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::noise::Grade;
use crate::output::notes::{NOTED_REJECTION_SECONDS, notes_if};
use crate::output::solution::Mode;
use crate::output::uncertainty::{ExtraVariance, Uncertainty};
use crate::time::Monotonic;
use crate::tuning::{LINEAR_ANGLE, SILENCE_SECONDS, TIMEOUT_SECONDS};

/// A configured heading leads until motion proves it wrong, just as a magnetometer's does.
const CONFIGURED_HEADING: HeadingSource = HeadingSource::Magnetometer;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Estimator {
    bank: FilterBank,
    history: ImuHistory,
    receiver: Receiver,
    pseudo_velocity: PseudoVelocity,
    surface: Surface,
    /// The heading has been given, or is being searched for.
    has_north: bool,
    /// The variance that the filters' disagreement adds to the heading.
    heading_spread: f64,
    /// When the berth last stood in for a fix.
    moored: Option<Monotonic>,
    pub uncertainty: Uncertainty,
}

impl Estimator {
    pub fn new(imu_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let bank = FilterBank::levelled(imu_to_ned, tilt_sd, &settings.rig);
        Self {
            uncertainty: Uncertainty::of(&bank.leader().filter, &ExtraVariance::default(), false),
            bank,
            history: ImuHistory::default(),
            receiver: Receiver::default(),
            pseudo_velocity: PseudoVelocity::default(),
            surface: Surface::default(),
            has_north: false,
            heading_spread: 0.0,
            moored: None,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.bank.leader().filter
    }

    /// The covariance of the IMU's attitude error in NED, with what the filter itself leaves out.
    pub fn attitude_covariance(&self) -> Matrix3<f64> {
        ExtraVariance { heading: self.heading_spread, ..Default::default() }
            .attitude_covariance(self.filter())
    }

    pub fn has_had_a_fix(&self) -> bool {
        self.receiver.last_fused().is_some()
    }

    /// Present problems, with their likely causes.
    pub fn notes(&self) -> Vec<&'static str> {
        let Hypothesis { log, memory, .. } = self.bank.leader();
        let is_rejected = |source| log.is_rejected_for(source, NOTED_REJECTION_SECONDS);
        let own = notes_if([
            (
                self.uncertainty.mode() == Mode::Aligning,
                "the heading is not known yet: wait, get under way, or set rotary.start_heading_deg",
            ),
            (
                !self.has_had_a_fix() && is_rejected(GNSS_POSITION),
                "the berth's position is being rejected: the hull is not moored",
            ),
            (
                self.bank.has_refuted(CONFIGURED_HEADING),
                "rotary.start_heading_deg disagreed with the motion, and was set aside",
            ),
            (
                is_rejected(GNSS_HEADING),
                "the antennas' heading is being rejected: check navigation.antennas_deg",
            ),
        ]);
        let of_gates = self.has_had_a_fix().then(|| memory.gnss.fusion.notes(log));
        of_gates.into_iter().flatten().chain(self.receiver.note()).chain(own).collect()
    }

    /// Takes the filters through one step. `start` holds what is still true of the configured start.
    /// Returns false if a filter has diverged, or has lost its tilt in a gap.
    pub fn step(
        &mut self,
        step: &FilterStep,
        (fixes, hull): (&mut FixQueue, &HullTracker),
        start: &mut Start,
        settings: &Settings,
    ) -> bool {
        let (now, rig) = (step.end, &settings.rig);
        self.history.push(step.raw);
        let hull_now = hull.at(now);
        for hypothesis in self.bank.iter_mut() {
            hypothesis.filter.lever =
                hull_now.map(|hull| hull.to_imu * rig.lever).unwrap_or_default();
            hypothesis.filter.propagate(step);
        }
        if let Some(hull) = hull_now
            && let Some(heading) = start.heading.take()
        {
            let yaw = euler_zyx(&(self.filter().kinematics.body_to_ned * hull.to_imu)).z;
            self.reset_heading(
                wrap_angle(heading - yaw),
                START_HEADING_SD,
                Some(CONFIGURED_HEADING),
            );
            if self.bank.has_position() {
                self.bank.start_search();
            }
        }
        while let Some(fix) = fixes.pop_due(now, SILENCE_SECONDS) {
            fixes.counts.add(self.take_fix(
                &fix,
                &HullAntenna { lever: rig.lever, hull, now },
                settings,
            ));
            start.position = None;
        }
        if let Some(berth) = start.position {
            self.moor(&berth, now, rig.grade);
        }
        if self.bank.has_position() {
            let has_fixes = !self.receiver.is_coasting(now);
            self.surface.fuse(&mut self.bank, now, step.raw.dt, WATER_WALK, has_fixes);
        } else {
            self.pseudo_velocity.fuse(self.bank.leader_mut(), step);
        }
        self.report_uncertainty(now);
        !self.filter().has_lost_tilt() && self.bank.iter_mut().all(|it| it.filter.is_sound())
    }

    fn report_uncertainty(&mut self, now: Monotonic) {
        let (mut extra, leader) = (self.bank.disagreement(), self.bank.leader());
        let of_receiver = self.receiver.extra_variance(&leader.filter.kalman, now);
        extra.position_ned += of_receiver.unwrap_or(Vector3::repeat(START_POSITION_SD.powi(2)));
        extra.dispute = leader.memory.gnss.fusion.dispute();
        let is_moored = self.moored.is_some_and(|then| now.seconds_since(then) < SILENCE_SECONDS);
        extra.is_coasting = self.receiver.is_coasting(now) && !is_moored;
        (extra.has_position, extra.has_north) = (self.bank.has_position(), self.has_north);
        self.heading_spread = extra.heading;
        self.uncertainty = Uncertainty::of(&leader.filter, &extra, self.uncertainty.heading_known);
    }

    /// Keeps one filter, and turns it to a heading that is given.
    fn reset_heading(&mut self, turn: f64, sd: f64, source: Option<HeadingSource>) {
        let only = self.bank.keep_leader();
        only.heading_source = source;
        only.filter.reset_heading(turn, sd);
        only.log.clear_rejections(GNSS_HEADING);
        self.has_north = true;
    }

    /// Gives the filters a global position. Unless motion has shown the heading, the search starts.
    /// `speed_sd` is for a velocity that is known better than a first fix's.
    fn init_position(
        &mut self,
        position: Geodetic,
        velocity_ned: Vector3<f64>,
        speed_sd: Option<f64>,
    ) {
        for Hypothesis { filter, log, .. } in self.bank.iter_mut() {
            log.clear_rejections(GNSS_POSITION);
            filter.init_position(position, velocity_ned);
            speed_sd.inspect(|sd| filter.kalman.reset(VELOCITY, *sd));
            filter.kalman.remove(SURFACE_HEIGHT);
        }
        let had_north = std::mem::replace(&mut self.has_north, true);
        if !had_north || self.bank.leader().heading_source.is_some() {
            self.bank.start_search();
        }
    }

    fn moor(&mut self, berth: &Geodetic, now: Monotonic, grade: Grade) {
        if !self.bank.has_position() {
            self.init_position(*berth, Vector3::zeros(), Some(MOORED_SPEED_SD));
            // The configured position's own error is reported, but is left out of the filter.
            self.bank.iter_mut().for_each(|it| it.filter.kalman.reset(POSITION, 1.0));
        }
        if self.moored.is_none_or(|then| now.seconds_since(then) >= 1.0) {
            self.bank.iter_mut().for_each(|it| fuse_berth(it, berth, now));
            self.moored = Some(now);
            self.reweigh(1.0, grade);
            // At a berth, filters that began far off grow too sure, and would never quite agree.
            if self.bank.is_searching() && self.uncertainty.heading_known {
                self.bank.keep_leader().filter.kalman.inflate(HEADING, self.heading_spread);
            }
        }
    }

    fn reweigh(&mut self, seconds: f64, grade: Grade) {
        let slowness = if grade == Grade::FibreOptic { GYROCOMPASS_SLOWNESS } else { 1.0 };
        self.bank.reweigh(seconds / slowness);
    }

    /// Returns whether the fix was fused, or `None` if it was not used.
    fn take_fix(
        &mut self,
        fix: &GnssFix,
        antenna: &HullAntenna,
        settings: &Settings,
    ) -> Option<bool> {
        if !self.has_had_a_fix() {
            self.init_position(fix.position, fix.velocity_ne.unwrap_or_default().push(0.0), None);
            self.bank
                .iter_mut()
                .for_each(|it| delays::start(&mut it.filter, None, fix.velocity_ne.is_some()));
        }
        let (now, filter, grade) = (antenna.now, &self.bank.leader().filter, settings.rig.grade);
        let offered = self.receiver.screen(fix, now, &filter.kinematics, &filter.kalman);
        let history = std::mem::take(&mut self.history);
        let attitude = MeasuredAttitude {
            fix,
            now,
            history: &history,
            configured: settings.rig.antennas_to_body,
        };
        let has_timed_out = self.bank.leader().log.is_rejected_for(GNSS_HEADING, TIMEOUT_SECONDS);
        if (self.bank.is_searching() || has_timed_out)
            && let Some(heading) = antenna.observe_heading(&attitude, self.filter())
        {
            // The sigma is wide enough for the antennas to replace the heading when they are fused below.
            self.reset_heading(heading.innovation.x, 2.0 * LINEAR_ANGLE, None);
        }
        // Without a manoeuvre, one heading fits better than another only by chance, unless the
        // gyros can see the Earth turn.
        let weight = match grade {
            Grade::FibreOptic => 1.0,
            Grade::Mems => self.filter().linearisation.activity(),
        };
        let inputs = FixInputs {
            offered: &offered,
            noise: &self.receiver.noise,
            history: &history,
            antenna,
        };
        self.bank.fuse_fix(&inputs, weight);
        for Hypothesis { filter, log, .. } in self.bank.iter_mut() {
            if let Some(heading) = antenna.observe_heading(&attitude, filter) {
                attitude.start_mounting(filter);
                log.fuse(GNSS_HEADING, &mut filter.kalman, &heading, now);
                filter.correct();
            }
        }
        self.history = history;
        self.reweigh(offered.seconds, grade);
        self.receiver.learn(&offered, &self.bank.leader().log);
        self.bank.restart_search_if_often_reset();
        let Hypothesis { log, memory, .. } = self.bank.leader();
        self.receiver.note_outcome(&offered, log);
        memory.gnss.fusion.outcome(&offered, log)
    }
}
