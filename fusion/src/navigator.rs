//! The navigator: measurements in, and for each IMU sample a solution, or the reason why there is none.

use crate::aids::gnss::delays::Delay;
use crate::aids::gnss::queue::FixQueue;
use crate::ekf::aid_log::AidRecord;
use crate::ekf::recalibration::Recalibration;
use crate::faults::monitor::InputMonitor;
use crate::ins::AidedIns;
use crate::measurement::{ImuSample, MAX_RATE, Measurement, within};
use crate::modes::kwon::Kwon;
use crate::output::diagnostics::{Diagnostics, Installation};
use crate::output::solution::{Mounting, Solution, gnss_time_after, time_has_stepped_back};
use crate::output::status::{AidStatus, FixCounts, Status};
use crate::settings::Settings;
use crate::smoother::forward_log::ForwardLog;
use crate::time::Monotonic;

/// Fuses one IMU with GNSS and a magnetometer, where there are any.
///
/// It needs no starting state and no noise figures. Each solution depends on earlier measurements
/// only, and the same measurements always give the same solutions. Its memory does not grow.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "internal", derive(serde::Serialize, serde::Deserialize))]
pub struct Navigator {
    ins: AidedIns,
    /// If Kwon's method is chosen, its solution is published, and `ins` only screens the input.
    kwon: Option<Box<Kwon>>,
    input: InputMonitor,
    settings_are_sound: bool,
    /// The `time` and the `gnss_time` of the latest solution.
    published: Option<(Monotonic, Monotonic)>,
}

impl Navigator {
    /// With settings that cannot be right, it gives empty solutions, and its status says why.
    pub fn new(settings: Settings) -> Self {
        Self {
            kwon: settings.kwon.clone().map(|settings| Box::new(Kwon::new(settings))),
            settings_are_sound: settings.fault().is_none(),
            ins: AidedIns::new(settings),
            input: InputMonitor::default(),
            published: None,
        }
    }

    /// Takes in a measurement. An IMU sample gives the solution at its time, and others give `None`.
    ///
    /// Push measurements as they arrive. IMU samples must be in order of time. A fix may be up to
    /// three seconds behind them, or a few seconds ahead. A value that cannot be real, such as NaN,
    /// is left out. If the samples' time jumps by more than six seconds, navigation restarts.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Solution> {
        if let Measurement::Imu(sample) = measurement {
            return Some(self.push_imu(sample));
        }
        let had_velocity_fault = self.velocity_fault().is_some();
        self.ins.receive(measurement);
        if let Some(fix) = self.ins.aids.gnss.accepted.take() {
            self.input.isolation.recent.push_fix(&fix);
        }
        self.kwon.iter_mut().for_each(|kwon| kwon.receive(measurement));
        // Wrong velocities have spoiled the filter by now, and may have looked like a fault of the IMU.
        if !had_velocity_fault && self.velocity_fault().is_some() {
            self.input.isolation = Default::default();
            self.ins.expect_delay(Delay::default());
            self.ins.start_again();
        }
        None
    }

    /// How navigation is going. It allocates, so ask a few times a second and not for each sample.
    pub fn status(&self) -> Status {
        Status {
            fault: self.refusal(),
            is_withdrawn: self.has_fault(),
            warning: self.warning(),
            notes: self.notes(),
            fixes: self.fix_counts(),
            aids: self.aids().map(AidStatus::of).collect(),
        }
    }

    fn push_imu(&mut self, sample: &ImuSample) -> Solution {
        let (time, readings) = (sample.time, self.ins.push_imu(sample));
        let (had_fault, delay) = (self.input.has_fault(), self.input.isolation.clocks.delay);
        self.input.push_imu(sample, readings.as_ref(), &self.ins.lever());
        if self.input.isolation.clocks.delay != delay {
            self.ins.expect_delay(self.input.isolation.clocks.delay);
        }
        if had_fault && !self.input.has_fault() {
            self.ins.start_again();
        }
        if let Some((kwon, readings)) = self.kwon.as_mut().zip(readings) {
            kwon.push_imu(time, readings, sample.mag_ut);
        }

        let rate = Some(sample.gyro).filter(within(MAX_RATE)).unwrap_or_default();
        let mut solution = Solution::unknown(time, rate);
        solution.force = readings.map(|readings| readings.accel);
        let latency = match &self.kwon {
            _ if self.has_fault() => None,
            Some(kwon) => {
                kwon.publish(&mut solution);
                None
            }
            None => self.ins.publish(&mut solution),
        };
        let previous = self.published.filter(|(before, _)| !time_has_stepped_back(*before, time));
        solution.gnss_time = gnss_time_after(previous, time, latency);
        self.published = Some((time, solution.gnss_time));
        solution
    }

    fn fixes(&self) -> &FixQueue {
        self.kwon.as_ref().map_or(&self.ins.aids.gnss.queue, |kwon| &kwon.fixes)
    }

    /// Why the fixes' velocities are left out, while they are.
    fn velocity_fault(&self) -> Option<&'static str> {
        self.ins.aids.gnss.queue.velocity_fault()
    }

    /// The aided INS, if its solution is the one that is published.
    fn published_ins(&self) -> Option<&AidedIns> {
        Some(&self.ins).filter(|_| self.kwon.is_none() && !self.has_fault())
    }

    /// The input has been proved wrong, so nothing is published.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn has_fault(&self) -> bool {
        self.input.has_fault() || !self.settings_are_sound
    }

    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn fault(&self) -> Option<String> {
        self.ins.settings.fault().map(str::to_owned).or_else(|| self.input.fault())
    }

    /// How each kind of observation last fared.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn aids(&self) -> impl Iterator<Item = &AidRecord> {
        let leader = self.published_ins().and_then(AidedIns::leader);
        leader.into_iter().flat_map(|leader| leader.log.records())
    }

    /// The records of the observations that the latest sample brought to the filter.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn fresh_aids(&self) -> impl Iterator<Item = &AidRecord> {
        self.published_ins().map(AidedIns::fresh_aids).into_iter().flatten()
    }

    /// Carries on the time scale and the count of fixes from the navigator that this one replaces.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn succeed(&mut self, earlier: &Self) {
        self.published = earlier.published;
        let counts = earlier.fix_counts();
        self.ins.aids.gnss.queue.counts = counts;
        self.kwon.iter_mut().for_each(|kwon| kwon.fixes.counts = counts);
    }

    /// Goes on with readings that are corrected in another way.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    fn recalibrate(&mut self, change: &Recalibration) {
        if *change == (Recalibration { noise: self.ins.settings.noise, ..Default::default() }) {
            return;
        }
        self.ins.recalibrate(change);
        self.input.recalibrate();
        // Kwon's method has no model of the IMU's errors to carry over, and zeroes its gyros afresh.
        self.kwon.iter_mut().for_each(|kwon| kwon.restart());
    }
}

impl Diagnostics for Navigator {
    fn notes(&self) -> Vec<String> {
        if let Some(fault) = self.fault() {
            return vec![fault];
        }
        let Some((now, _)) = self.published else { return Vec::new() };
        let of_method = self.kwon.as_ref().map_or_else(|| self.ins.notes(now), |it| it.notes());
        let notes = self.input.notes(now).into_iter().chain(of_method).chain(self.fixes().notes());
        notes.map(str::to_owned).chain(self.input.suspicion()).collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes().counts
    }

    fn mounting(&self) -> Option<Mounting> {
        let leader = self.published_ins()?.leader()?;
        leader.memory.car.mounting(&leader.filter)
    }

    fn installation(&self) -> Installation {
        self.published_ins().map(AidedIns::installation).unwrap_or_default()
    }

    fn forward_log(&self) -> Option<&ForwardLog> {
        Some(&self.published_ins()?.leader()?.forward_log)
    }

    fn warning(&self) -> Option<String> {
        self.input.suspicion()
    }

    fn refusal(&self) -> Option<String> {
        self.fault().or(self.velocity_fault().map(str::to_owned))
    }
}
