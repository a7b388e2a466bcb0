//! The navigator: samples and fixes in, a solution per sample out, or the reason why there is none.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::aids::gnss::delays::Delay;
use crate::aids::gnss::queue::{FixCounts, FixQueue};
use crate::ekf::aid_log::AidRecord;
use crate::ekf::recalibration::Recalibration;
use crate::faults::isolation::FaultIsolation;
use crate::faults::stuck_axis::StuckAxis;
use crate::ins::InertialNavigator;
use crate::measurement::{GnssFix, ImuSample, MAX_FORCE, MAX_RATE, Measurement, within};
use crate::modes::kwon::Kwon;
use crate::output::solution::{Mounting, Solution, gnss_time_after};
use crate::output::status::Diagnostics;
use crate::settings::Settings;
use crate::smoother::forward_log::ForwardLog;
use crate::time::Monotonic;

/// Fuses one IMU with GNSS and a magnetometer, where there are any.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Navigator {
    /// With Kwon's method this one only watches for bad input.
    inertial: InertialNavigator,
    kwon: Option<Box<Kwon>>,
    isolation: FaultIsolation,
    stuck_axis: StuckAxis,
    /// An axis is stuck, and navigation has suffered since.
    crippled: bool,
    /// The time of the latest solution, and its `gnss_time`.
    published: Option<(Monotonic, Monotonic)>,
    lacks_accel: bool,
    /// When a reading was last beyond any sensor's range.
    out_of_range: Option<Monotonic>,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            kwon: settings.kwon.clone().map(|settings| Box::new(Kwon::new(settings))),
            inertial: InertialNavigator::new(settings),
            isolation: FaultIsolation::default(),
            stuck_axis: StuckAxis::default(),
            crippled: false,
            published: None,
            lacks_accel: false,
            out_of_range: None,
        }
    }

    /// Carries on the time scale and the count of fixes of one that navigated until now.
    pub fn succeed(&mut self, earlier: &Self) {
        self.published = earlier.published;
        let counts = earlier.fix_counts();
        self.inertial.fixes.counts = counts;
        self.kwon.iter_mut().for_each(|kwon| kwon.fixes.counts = counts);
    }

    /// Goes on with readings that are corrected in another way.
    pub fn recalibrate(&mut self, change: &Recalibration) {
        if *change == (Recalibration { noise: self.inertial.settings.noise, ..Default::default() })
        {
            return;
        }
        self.inertial.recalibrate(change);
        self.isolation.recent = Default::default();
        self.stuck_axis = StuckAxis::default();
        // Kwon's method has no model of the IMU's errors to carry over, and zeroes its gyros afresh.
        self.kwon.iter_mut().for_each(|kwon| kwon.restart());
    }

    /// Takes in a measurement. An IMU sample gives a solution.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Solution> {
        match measurement {
            Measurement::Imu(sample) => return Some(self.push_imu(sample)),
            Measurement::Gnss(fix) => self.push_fix(fix),
            Measurement::Magnetometer(sample) => self.push_mag(sample.time, &sample.field_ut),
            _ => {}
        }
        None
    }

    /// The solution at this sample.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Solution {
        let time = sample.time;
        let gyro = Some(sample.gyro).filter(within(MAX_RATE));
        self.lacks_accel = sample.accel.is_none();
        if gyro.is_none() || sample.accel.is_some_and(|accel| !within(MAX_FORCE)(&accel)) {
            self.out_of_range = Some(time);
        }
        let readings = self.inertial.push_imu(sample);
        readings.inspect(|readings| self.stuck_axis.push(time, readings));
        let (had_fault, delay) = (self.has_fault(), self.isolation.clocks.delay);
        self.isolation.push_imu(sample, &self.inertial.settings.lever);
        let suffers =
            self.crippled || self.stuck_axis.is_frozen() || self.isolation.bad_windows > 0;
        self.crippled = self.stuck_axis.is_found() && suffers;
        if self.isolation.clocks.delay != delay {
            self.inertial.expect_delay(self.isolation.clocks.delay);
        }
        if had_fault && !self.has_fault() {
            self.inertial.start_again();
        }

        let mut solution = Solution::unknown(time, gyro.unwrap_or_default());
        solution.force = readings.map(|readings| readings.accel);
        if let Some((kwon, readings)) = self.kwon.as_mut().zip(readings) {
            kwon.push_imu(time, readings, sample.mag_ut);
        }
        let latency = match &self.kwon {
            _ if self.has_fault() => None,
            Some(kwon) => {
                kwon.publish(&mut solution);
                None
            }
            None => self.inertial.publish(&mut solution),
        };
        solution.gnss_time = gnss_time_after(self.published, time, latency);
        self.published = Some((time, solution.gnss_time));
        solution
    }

    /// A reading from another sensor, in this IMU's axes.
    pub fn push_mag(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        self.inertial.push_mag(time, field_ut);
        self.kwon.iter_mut().for_each(|kwon| kwon.push_mag(field_ut));
    }

    /// A fix, which may be late or a little ahead of the samples.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        let was_sound = self.velocity_fault().is_none();
        self.inertial.fixes.push(fix).inspect(|fix| self.isolation.recent.push_fix(fix));
        if let Some(kwon) = &mut self.kwon {
            kwon.fixes.push(fix);
        }
        // Wrong velocities spoil the filter, and can look like a misread IMU.
        if was_sound && self.velocity_fault().is_some() {
            self.isolation = FaultIsolation::default();
            self.inertial.expect_delay(Delay::default());
            self.inertial.start_again();
        }
    }

    /// Set while the fixes' velocities are left out.
    pub fn velocity_fault(&self) -> Option<&'static str> {
        self.inertial.fixes.velocity_fault()
    }

    fn fixes(&self) -> &FixQueue {
        self.kwon.as_ref().map_or(&self.inertial.fixes, |kwon| &kwon.fixes)
    }

    /// The error-state method, if it is its solution that is published.
    fn in_use(&self) -> Option<&InertialNavigator> {
        Some(&self.inertial).filter(|_| self.kwon.is_none() && !self.has_fault())
    }

    /// How each aid last fared.
    pub fn aids(&self) -> impl Iterator<Item = &AidRecord> {
        let leader = self.in_use().and_then(InertialNavigator::leader);
        leader.into_iter().flat_map(|leader| leader.log.records())
    }

    /// The aids that the latest sample brought to the filter.
    pub fn fresh_aids(&self) -> impl Iterator<Item = &AidRecord> {
        self.in_use().into_iter().flat_map(InertialNavigator::fresh_aids)
    }

    /// The IMU's input is shown to be wrong, so nothing is published.
    pub fn has_fault(&self) -> bool {
        self.crippled || self.isolation.has_fault()
    }

    /// A likely fault that is not certain enough to withdraw the solution.
    fn suspicion(&self) -> Option<String> {
        self.stuck_axis.describe().or_else(|| self.isolation.finding())
    }

    pub fn fault(&self) -> Option<String> {
        let stuck = self.stuck_axis.describe().filter(|_| self.crippled);
        stuck.or_else(|| self.isolation.finding().filter(|_| self.isolation.has_fault()))
    }
}

impl Diagnostics for Navigator {
    fn notes(&self) -> Vec<String> {
        let Some((now, _)) = self.published else { return Vec::new() };
        if let Some(fault) = self.fault() {
            return vec![fault];
        }
        let input = [
            self.lacks_accel
                .then_some("the IMU gives no specific force: navigation needs accelerometers"),
            self.out_of_range.filter(|then| now.seconds_since(*then) < 1.0).map(|_| {
                "readings beyond any sensor's range are left out: check the units (rad/s, m/s²)"
            }),
            (self.isolation.bad_windows > 3).then_some(
                "the IMU and the motion keep disagreeing: check the IMU's units and axes, and the receiver",
            ),
        ];
        let method = self.kwon.as_ref().map_or_else(|| self.inertial.notes(now), |it| it.notes());
        let notes = input.into_iter().flatten().chain(method).chain(self.fixes().notes());
        notes.map(str::to_owned).chain(self.suspicion()).collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes().counts
    }

    fn mounting(&self) -> Option<Mounting> {
        self.in_use()?.leader()?.filter.mounting()
    }

    fn forward_log(&self) -> Option<&ForwardLog> {
        Some(&self.in_use()?.leader()?.forward_log)
    }

    fn warning(&self) -> Option<String> {
        self.suspicion()
    }

    fn refusal(&self) -> Option<String> {
        self.fault().or(self.velocity_fault().map(str::to_owned))
    }
}
