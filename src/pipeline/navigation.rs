//! Routes measurements to the navigators, and selects the IMU whose solution is published.
//!
//! The healthy IMU with the lowest rank navigates. The next best runs a navigator too, so that it
//! is ready to take over.

use anyhow::Result;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::event::{Output, SensorMeasurement};
use super::imu_selection::{FAILED_AFTER_S, Health, SelectableImu, grade_of};
use super::magnetometer_source::MagnetometerSource;
use super::modes::SpecialMode;
use super::recalibration::Change;
use crate::calibration::Calibration;
use crate::config::{Config, NO_MAGNETOMETER, aiding_sensors};
use crate::earth::Geodetic;
use crate::fusion::{Diagnostics, FixCounts, Navigator, Recalibration, Settings, Solution};
use crate::measurement::{GnssFix, ImuSample, MagnetometerSample, Measurement};
use crate::time::Monotonic;

/// An IMU that is not the preferred one must stream for this many seconds before it navigates,
/// which gives the better ones time to start.
const STARTING_S: f64 = 2.0;
/// A better IMU must stream without a fault for this many seconds before it takes over from a
/// healthy one, so that a loose plug does not make the two alternate.
const PROVEN_AFTER_S: f64 = 10.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Navigation {
    /// The IMUs in order of preference. An IMU's place here is its rank.
    imus: Vec<SelectableImu>,
    magnetometer: MagnetometerSource,
    /// The sensors other than IMUs whose measurements are used: the first of each role.
    aiding_sensors: Vec<usize>,
    pub(super) special_mode: Option<SpecialMode>,
    /// The rank of the IMU that navigates.
    active: Option<usize>,
    origin: Option<Geodetic>,
    latest: Option<Solution>,
}

impl Navigation {
    pub fn new(config: &Config) -> Result<Self> {
        let wanted = &config.navigation;
        let special_mode = SpecialMode::new(config)?;
        let master = special_mode.as_ref().and_then(SpecialMode::master);
        let uses_standard = special_mode.is_none() || master.is_some();
        let mut ranked: Vec<_> = config
            .sensors()
            .enumerate()
            .filter(|(_, it)| uses_standard && it.role.is_imu())
            .collect();
        ranked.sort_by_key(|&(index, it)| (Some(index) != master, wanted.rank(it)));
        let mut imus = Vec::new();
        for (sensor, imu) in ranked {
            let grade = grade_of(imu)?;
            imus.push(SelectableImu::new(sensor, Settings { grade, ..wanted.settings_of(imu) }));
        }
        let magnetometer = match wanted.magnetometer.as_deref() {
            Some(NO_MAGNETOMETER) => MagnetometerSource::Off,
            name => name
                .and_then(|name| config.sensor_named(name))
                .map_or(MagnetometerSource::Found(None), MagnetometerSource::Configured),
        };
        let roles = config.sensors().map(|sensor| sensor.role);
        Ok(Self {
            imus,
            magnetometer,
            aiding_sensors: aiding_sensors(roles),
            special_mode,
            active: None,
            origin: None,
            latest: None,
        })
    }

    /// Lets only this IMU navigate, and switches any special mode off.
    pub fn keep_only(&mut self, sensor: usize) {
        self.imus.retain(|imu| imu.sensor == sensor);
        self.special_mode = None;
    }

    /// Makes each navigator keep the forward log that the smoother needs.
    pub fn keep_forward_logs(&mut self) {
        self.imus.iter_mut().for_each(|imu| imu.settings.keeps_forward_log = true);
    }

    /// Carries each navigator that uses this sensor across a change of its calibration.
    pub fn recalibrated(
        &mut self,
        sensor: usize,
        old: Option<&Calibration>,
        new: Option<&Calibration>,
    ) {
        if let Some(special_mode) = &mut self.special_mode {
            special_mode.recalibrated(sensor, new, self.latest.is_some());
        }
        let change = Change::new(old, new);
        for imu in &mut self.imus {
            let (is_own, serves) = (imu.sensor == sensor, self.magnetometer.serves(sensor, imu));
            // Another sensor's field stays in that sensor's axes, so it changes relative to an IMU
            // whose calibration turns the IMU's own axes.
            let field_changed =
                if serves { change.alters_field() } else { is_own && change.turns_axes() };
            if is_own {
                imu.settings.noise = new.and_then(Calibration::noise).unwrap_or_default();
            } else if !field_changed {
                continue;
            }
            let Some(navigator) = &mut imu.navigator else { continue };
            match imu.raw.filter(|_| !navigator.has_fault()) {
                Some(raw) => {
                    let [gyro, accel] = if is_own { change.maps(&raw) } else { Default::default() };
                    let noise = imu.settings.noise;
                    navigator.recalibrate(&Recalibration { gyro, accel, field_changed, noise });
                }
                // The navigator has no usable solution to carry over. It starts again, since the
                // new calibration may be what it lacked.
                None => {
                    let fresh = Navigator::new(imu.settings.clone());
                    let earlier = std::mem::replace(navigator, fresh);
                    navigator.succeed(&earlier);
                }
            }
        }
    }

    /// The sensor that the solution comes from.
    pub fn imu(&self) -> Option<usize> {
        self.leading_mode().map(|(sensor, _)| sensor).or(self.active_imu())
    }

    /// The configured lever arm of the IMU that navigates, unless a special mode leads.
    pub fn lever(&self) -> Option<Vector3<f64>> {
        self.navigator().and(self.active).map(|rank| self.imus[rank].settings.lever)
    }

    fn active_imu(&self) -> Option<usize> {
        self.active.map(|rank| self.imus[rank].sensor)
    }

    fn leading_mode(&self) -> Option<(usize, &dyn Diagnostics)> {
        self.special_mode.as_ref()?.leader()
    }

    /// The IMU that would take over if the navigating one failed.
    pub fn standby_imu(&self, now: Monotonic) -> Option<usize> {
        let standby = self.standby(now).filter(|_| self.leading_mode().is_none());
        standby.map(|rank| self.imus[rank].sensor)
    }

    /// The preferred IMU while another stands in for it, with the fault in its readings if it has
    /// one.
    pub fn preferred_imu_out(&self, now: Monotonic) -> Option<(usize, Option<String>)> {
        let best = self.imus.first().filter(|_| self.active > Some(0))?;
        let frozen = || "its readings do not change".to_owned();
        let fault = || best.navigator.as_ref().and_then(Navigator::fault).unwrap_or_else(frozen);
        Some((best.sensor, (best.health(now) == Health::Faulty).then(fault)))
    }

    /// The standard navigator, while its solution is the published one.
    pub fn navigator(&self) -> Option<&Navigator> {
        self.imus[self.active?].navigator.as_ref().filter(|_| self.leading_mode().is_none())
    }

    /// The status of the navigator whose solution is published, in any mode.
    pub fn diagnostics(&self) -> Option<&dyn Diagnostics> {
        self.leading_mode().map(|(_, diagnostics)| diagnostics).or_else(|| Some(self.navigator()?))
    }

    /// The latest solution, unless its IMU has failed since.
    pub fn solution(&self, now: Monotonic) -> Option<Solution> {
        self.latest.filter(|solution| now.seconds_since(solution.time) < 2.0 * FAILED_AFTER_S)
    }

    pub fn fix_counts(&self) -> FixCounts {
        self.diagnostics().map(Diagnostics::fix_counts).unwrap_or_default()
    }

    pub fn local_ned(&self, solution: &Solution) -> Option<Vector3<f64>> {
        Some(solution.position?.value.ned_from(&self.origin?))
    }

    /// The fix in this output, if it is from the receiver whose fixes are fused.
    pub fn fix_to_fuse<'a>(
        &self,
        output: &'a Output,
    ) -> Option<(&'a SensorMeasurement, &'a GnssFix)> {
        let input = output.measurement()?;
        let Measurement::Gnss(fix) = &input.measurement else { return None };
        self.aiding_sensors.contains(&input.sensor).then_some((input, fix))
    }

    /// Routes any sensor's measurement to the navigators, and returns the solution to publish if
    /// that gave one. An IMU's sample goes to that IMU's own navigator, and anything else to all.
    pub fn take(&mut self, output: &Output) -> Option<Solution> {
        let input @ SensorMeasurement { sensor, measurement, raw_imu, .. } =
            output.measurement()?;
        let standard = match measurement {
            Measurement::Imu(sample) => {
                self.push_imu(*sensor, raw_imu.as_ref().map_or(sample, |raw| &raw.sample), sample)
            }
            _ if self.aiding_sensors.contains(sensor) => {
                for navigator in self.imus.iter_mut().filter_map(|it| it.navigator.as_mut()) {
                    navigator.push(measurement);
                }
                None
            }
            _ => return None,
        };
        let navigating = self.active_imu();
        let special_mode = self
            .special_mode
            .as_mut()
            .and_then(|special_mode| special_mode.take(input, navigating));
        let mut solution = if self.leading_mode().is_some() { special_mode } else { standard }?;
        // Solutions must stay in time order when the lead passes between the standard navigator and
        // a special mode's.
        if let Some(latest) = self.latest.filter(|_| self.special_mode.is_some()) {
            if solution.time <= latest.time {
                return None;
            }
            solution.gnss_time =
                solution.gnss_time.max(Monotonic(latest.gnss_time.0.saturating_add(1)));
        }
        self.origin = self.origin.or(solution.position.map(|position| position.value));
        self.latest = Some(solution);
        self.latest
    }

    fn push_imu(&mut self, sensor: usize, raw: &ImuSample, sample: &ImuSample) -> Option<Solution> {
        if let Some(field_ut) = &sample.mag_ut {
            self.share_field(sensor, sample.time, field_ut);
        }
        let rank = self.imus.iter().position(|imu| imu.sensor == sensor)?;
        self.imus[rank].observe(raw, sample);
        self.assign(rank, sample.time);
        let imu = &mut self.imus[rank];
        let mag_ut = sample.mag_ut.filter(|_| self.magnetometer.serves(sensor, imu));
        let solution =
            imu.navigator.as_mut()?.push(&Measurement::Imu(ImuSample { mag_ut, ..*sample }))?;
        imu.has_position_and_heading = [solution.position.is_some(), solution.heading_known];
        self.special_mode
            .iter_mut()
            .for_each(|special_mode| special_mode.push_solution(sensor, &solution));
        (self.active == Some(rank)).then_some(solution)
    }

    fn share_field(&mut self, sensor: usize, time: Monotonic, field_ut: &Vector3<f64>) {
        if let MagnetometerSource::Found(found) = &mut self.magnetometer {
            found.get_or_insert(sensor);
        }
        for other in self.imus.iter_mut().filter(|it| it.sensor != sensor) {
            if self.magnetometer.serves(sensor, other) {
                let field =
                    Measurement::Magnetometer(MagnetometerSample { time, field_ut: *field_ut });
                other.navigator.as_mut().and_then(|navigator| navigator.push(&field));
            }
        }
    }

    fn standby(&self, now: Monotonic) -> Option<usize> {
        let is_fit = |rank: &usize| self.imus[*rank].health(now) == Health::Healthy;
        (0..self.imus.len()).filter(|&rank| Some(rank) != self.active).find(is_fit)
    }

    /// Decides whether the IMU that has just given a sample navigates, stands by, or does neither.
    fn assign(&mut self, rank: usize, now: Monotonic) {
        let takes_over = self.should_take_over(rank, now);
        let needed = takes_over || [self.active, self.standby(now)].contains(&Some(rank));
        let imu = &mut self.imus[rank];
        if needed {
            imu.navigator.get_or_insert_with(|| Navigator::new(imu.settings.clone()));
        } else if !imu.has_fault() {
            // The IMU is not needed. A faulty one would keep its navigator, which alone can find
            // that the fault has cleared.
            imu.navigator = None;
        }
        if takes_over && let Some(mut navigator) = imu.navigator.take() {
            let earlier = self.active.and_then(|rank| self.imus[rank].navigator.as_ref());
            earlier.inspect(|earlier| navigator.succeed(earlier));
            (self.imus[rank].navigator, self.active) = (Some(navigator), Some(rank));
        }
    }

    fn should_take_over(&self, rank: usize, now: Monotonic) -> bool {
        let (imu, health) = (&self.imus[rank], |rank: usize| self.imus[rank].health(now));
        let best = (0..self.imus.len()).min_by_key(|&rank| health(rank));
        // An IMU takes over only at a sample after the latest solution, so that solutions stay in
        // time order.
        let in_order = self.latest.is_none_or(|solution| now > solution.time);
        if best != Some(rank) || self.active == best || health(rank) == Health::Silent || !in_order
        {
            return false;
        }
        match self.active {
            Some(active) if health(active) == health(rank) => {
                let mut known = imu
                    .has_position_and_heading
                    .iter()
                    .zip(self.imus[active].has_position_and_heading);
                imu.healthy_s(now) > PROVEN_AFTER_S && known.all(|(&own, other)| own || !other)
            }
            _ => rank == 0 || imu.streamed_s() > STARTING_S,
        }
    }
}
