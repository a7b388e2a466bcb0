//! The aided INS: it levels itself, takes the filters through each step, and restarts when it must.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::aids::aid::{Context, Event, Steadiness};
use crate::aids::gnss::delays::Delay;
use crate::aids::gnss::velocity::VELOCITY_LAG;
use crate::aids::table::Aids;
use crate::alignment::levelling::Leveller;
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::ekf::adaptive_noise::AdaptiveNoise;
use crate::ekf::aid_log::AidRecord;
use crate::ekf::recalibration::Recalibration;
use crate::ekf::retrodiction::ImuHistory;
use crate::ekf::tuning::LATENCY_SD;
use crate::measurement::{ImuSample, MAX_FIELD_UT, MAX_FORCE, MAX_RATE, Measurement, within};
use crate::mechanization::downsampler::{Downsampler, FilterStep};
use crate::mechanization::increment::ImuReading;
use crate::mechanization::steady_detector::SteadyDetector;
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::output::diagnostics::Installation;
use crate::output::heave::HeaveFilter;
use crate::output::solution::{Mode, Solution};
use crate::output::uncertainty::{ExtraVariance, Uncertainty};
use crate::settings::{Platform, Settings};
use crate::time::Monotonic;
use crate::tuning::RESTART_NOTE_SECONDS;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "internal", derive(Serialize, Deserialize))]
pub struct AidedIns {
    pub settings: Settings,
    pub aids: Aids,
    phase: Phase,
    /// The time of the latest sample that could be used.
    latest: Option<Monotonic>,
    /// The time of the latest sample that ended a step.
    stepped: Option<Monotonic>,
    restarted: Option<(Monotonic, RestartCause)>,
    /// How late the fixes are, if fault isolation has found that.
    known_delay: Option<Delay>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    Levelling(Box<Leveller>),
    Running(Box<Running>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum RestartCause {
    Gap,
    Divergence,
}

/// All that exists only once the IMU has been levelled.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Running {
    downsampler: Downsampler,
    steady_detector: SteadyDetector,
    history: ImuHistory,
    bank: FilterBank,
    imu_noise: AdaptiveNoise,
    uncertainty: Uncertainty,
    /// Only a boat has this.
    heave: Option<Box<HeaveFilter>>,
}

impl AidedIns {
    pub fn new(settings: Settings) -> Self {
        let (aids, latest, stepped, restarted, known_delay) = Default::default();
        let phase = Phase::Levelling(Box::default());
        Self { settings, aids, phase, latest, stepped, restarted, known_delay }
    }

    /// Takes in a sample, and returns its readings if it could use them. A sample that is incomplete
    /// or out of order counts as a gap.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Option<ImuReading> {
        let time = sample.time;
        if self.latest.is_some_and(|latest| time.seconds_since(latest).abs() > MAX_GAP_SECONDS) {
            self.restart(Some((time, RestartCause::Gap)));
        }
        let gyro = Some(sample.gyro).filter(within(MAX_RATE))?;
        let readings = ImuReading { gyro, accel: sample.accel.filter(within(MAX_FORCE))? };
        if self.latest.is_some_and(|latest| time <= latest) {
            return None;
        }
        self.latest = Some(time);
        if self.advance(sample, readings).is_err() {
            self.restart(Some((time, RestartCause::Divergence)));
        }
        Some(readings)
    }

    /// Takes in any other measurement.
    pub fn receive(&mut self, measurement: &Measurement) {
        if let (Measurement::Magnetometer(sample), Phase::Running(running)) =
            (measurement, &mut self.phase)
        {
            running.push_field(sample.time, &sample.field_ut);
        }
        self.aids.each_mut().into_iter().for_each(|aid| aid.receive(measurement));
    }

    fn advance(&mut self, sample: &ImuSample, readings: ImuReading) -> Result<(), Diverged> {
        let (time, aids, settings) = (sample.time, &mut self.aids, &self.settings);
        match &mut self.phase {
            Phase::Levelling(leveller) => {
                let Some((body_to_ned, tilt_sd)) = leveller.push(time, readings) else {
                    return Ok(());
                };
                let bank = FilterBank::levelled(body_to_ned, tilt_sd, settings);
                let running = Running::new(bank, Downsampler::new(time, leveller.despiked()));
                self.phase = Phase::Running(Box::new(running));
                aids.each_mut().into_iter().for_each(|aid| aid.restart());
                aids.gnss.known_delay = self.known_delay;
            }
            Phase::Running(running) => {
                while let Some(step) = running.downsampler.step_into_gap(time, &readings) {
                    running.step(&step, aids, settings)?;
                }
                running.downsampler.push(time, readings, sample.clipped);
                sample.mag_ut.inspect(|field_ut| running.push_field(time, field_ut));
                let Some(step) = running.downsampler.take_step() else { return Ok(()) };
                let extra = running.step(&step, aids, settings)?;
                // The smoother joins its nodes to samples, so it has none inside a gap.
                for Hypothesis { filter, forward_log, .. } in running.bank.iter_mut() {
                    forward_log.extend(filter, time, &extra);
                }
                self.stepped = Some(time);
            }
        }
        Ok(())
    }

    /// Forgets all that it has learned, and levels itself again. A cause is told in the notes.
    fn restart(&mut self, cause: Option<(Monotonic, RestartCause)>) {
        (self.phase, self.latest, self.restarted) = (Phase::Levelling(Box::default()), None, cause);
    }

    /// Restarts after bad input has spoiled the filter.
    pub fn start_again(&mut self) {
        self.restart(None);
    }

    /// The fixes have proved to be late. It restarts, unless the filter has already found that delay.
    pub fn expect_delay(&mut self, delay: Delay) {
        self.known_delay = Some(delay).filter(|delay| delay.total != 0.0);
        let estimate =
            |it: &Hypothesis| it.filter.latency + it.filter.kalman.estimate(VELOCITY_LAG).x;
        if (self.leader().map_or(0.0, estimate) - delay.total).abs() > 2.0 * LATENCY_SD {
            self.start_again();
        }
    }

    pub fn recalibrate(&mut self, change: &Recalibration) {
        self.settings.noise = change.noise;
        match &mut self.phase {
            Phase::Levelling(leveller) => **leveller = Leveller::default(),
            Phase::Running(running) => {
                running.announce(Event::Recalibration(change), &mut self.aids);
                running.downsampler.recalibrate(|old| change.readings(old));
                running.history.recalibrate(change);
                (running.steady_detector, running.heave) = Default::default();
                let priors = self.settings.priors();
                running.bank.iter_mut().for_each(|it| change.apply_to(&mut it.filter, priors));
            }
        }
    }

    /// Fills in what is known at the latest sample. Returns the fixes' latency, if there are fixes.
    pub fn publish(&self, solution: &mut Solution) -> Option<f64> {
        let Running { downsampler, bank, uncertainty, heave, .. } = self.running()?;
        let filter = &bank.leader().filter;
        let state = downsampler.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw));
        uncertainty.publish(&state, filter, solution);
        solution.heave = heave.as_ref().and_then(|heave| heave.at(solution.time));
        filter.has_position().then_some(filter.latency)
    }

    pub fn installation(&self) -> Installation {
        let mut installation = Installation::default();
        if let Some(Running { bank, .. }) = self.running() {
            self.aids.each().iter().for_each(|aid| aid.describe(bank, &mut installation));
        }
        installation
    }

    /// The lever arm as it is given, or as it has been found.
    pub fn lever(&self) -> Vector3<f64> {
        let found = self.leader().filter(|_| self.aids.gnss.lever.is_estimating(&self.settings));
        found.map_or(self.settings.lever, |leader| leader.filter.antenna())
    }

    fn running(&self) -> Option<&Running> {
        if let Phase::Running(running) = &self.phase { Some(running) } else { None }
    }

    /// The filter whose solution is published.
    pub fn leader(&self) -> Option<&Hypothesis> {
        self.running().map(|running| running.bank.leader())
    }

    /// The records of the observations that the latest sample brought to the filter.
    pub fn fresh_aids(&self) -> impl Iterator<Item = &AidRecord> {
        let leader = self.leader().filter(|_| self.stepped == self.latest);
        let records = leader.map(|leader| leader.log.records()).into_iter().flatten();
        records.filter(|record| Some(record.time) == self.stepped)
    }

    /// Present problems, with their likely causes.
    pub fn notes(&self, now: Monotonic) -> Vec<&'static str> {
        let restarted =
            self.restarted.filter(|(then, _)| now.seconds_since(*then) < RESTART_NOTE_SECONDS);
        let mut notes = Vec::from_iter(restarted.map(|(_, cause)| match cause {
            RestartCause::Gap => {
                "restarted after a gap or a jump in the times of the IMU's samples"
            }
            RestartCause::Divergence => {
                "restarted after the filter diverged: check the IMU's units (rad/s, m/s²) and axes"
            }
        }));
        match &self.phase {
            Phase::Levelling(leveller) => notes.extend(leveller.note()),
            Phase::Running(running) => {
                if running.uncertainty.mode() == Mode::Aligning {
                    notes.push("the heading is not known yet: speed up, brake or turn");
                }
                notes.extend(
                    self.aids.each().iter().flat_map(|it| it.notes(&running.bank, &self.settings)),
                );
            }
        }
        notes
    }
}

/// A filter's numbers have become impossible.
struct Diverged;

impl Running {
    fn new(bank: FilterBank, downsampler: Downsampler) -> Self {
        let uncertainty = Uncertainty::of(&bank.leader().filter, &ExtraVariance::default(), false);
        let (steady_detector, history, imu_noise, heave) = Default::default();
        Self { downsampler, steady_detector, history, bank, imu_noise, uncertainty, heave }
    }

    fn push_field(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        if within(MAX_FIELD_UT)(field_ut) {
            self.downsampler.push_field(time, field_ut);
        }
    }

    fn announce(&mut self, event: Event, aids: &mut Aids) {
        aids.each_mut().into_iter().for_each(|aid| aid.react(event, &mut self.bank));
    }

    /// Takes the filters through one step. Returns the uncertainty that their covariance does not hold.
    fn step(
        &mut self,
        step: &FilterStep,
        aids: &mut Aids,
        settings: &Settings,
    ) -> Result<ExtraVariance, Diverged> {
        let step = &self.steady_detector.with_white_noise(step);
        self.propagate(step, aids);
        self.update(step, aids, settings);
        self.learn_noise(step.raw.dt, !aids.gnss.receiver.is_coasting(step.end));
        if !self.bank.iter_mut().all(|it| it.filter.is_sound()) {
            return Err(Diverged);
        }
        if settings.platform == Platform::Boat {
            self.heave.get_or_insert_default().follow(step, &self.bank.leader().filter);
        }
        let (mut extra, leader) = (self.bank.disagreement(), self.bank.leader());
        extra.has_north = leader.filter.has_position() || leader.heading_source.is_some();
        aids.each().iter().for_each(|aid| aid.add_variance(&self.bank, step.end, &mut extra));
        self.uncertainty = Uncertainty::of(&leader.filter, &extra, self.uncertainty.heading_known);
        Ok(extra)
    }

    /// The time update.
    fn propagate(&mut self, step: &FilterStep, aids: &mut Aids) {
        self.history.push(step.raw);
        let (dt, velocity_is_measured) = (step.raw.dt, aids.gnss.receiver.has_velocity(step.end));
        self.announce(Event::BeforePropagation { dt, velocity_is_measured }, aids);
        self.bank.iter_mut().for_each(|it| it.filter.propagate(step));
        self.announce(Event::AfterPropagation { dt, velocity_is_measured }, aids);
        // After a long gap or heavy clipping, the first sound step gives the tilt afresh.
        for filter in self.bank.iter_mut().map(|it| &mut it.filter) {
            if filter.has_lost_tilt() && step.unseen.is_none() {
                filter.relevel(&step.raw.mean().accel);
            }
        }
    }

    /// The measurement update: each aid in turn.
    fn update(&mut self, step: &FilterStep, aids: &mut Aids, settings: &Settings) {
        let steadiness = match self.steady_detector.push(step) {
            None => Steadiness::Pending,
            Some(steady) => steady.map_or(Steadiness::Changing, Steadiness::Steady),
        };
        let has_fixes = !aids.gnss.receiver.is_coasting(step.end);
        let mut aids = aids.each_mut();
        for index in 0..aids.len() {
            let (earlier, rest) = aids.split_at_mut(index);
            let (aid, later) = rest.split_at_mut(1);
            aid[0].update(&mut Context {
                step,
                settings,
                bank: &mut self.bank,
                history: &self.history,
                imu_noise: &mut self.imu_noise,
                steadiness: &steadiness,
                has_fixes,
                steady_detector: &mut self.steady_detector,
                others: [earlier, later],
            });
        }
    }

    fn learn_noise(&mut self, dt: f64, has_fixes: bool) {
        // Without fixes, or just after a reset to them, the corrections say nothing of the IMU.
        let trusted = has_fixes && !self.bank.was_lately_reset();
        let scale = self.imu_noise.learn(&mut self.bank.leader_mut().filter, dt, trusted);
        for filter in self.bank.iter_mut().map(|it| &mut it.filter) {
            filter.kalman.take_progress();
            if filter.has_position() {
                filter.noise_scale = scale;
            }
        }
    }
}
