//! The ordinary things that go wrong in a run. The IMU's signs, units and axes are always right.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use rand::RngExt;
use rand::rngs::StdRng;

use super::draws::{any_bearing, pick};
use super::scenario::Mishap;
use super::scenario::{Grade, Receiver, Vehicle};
use super::scenario::{Run, Scenario};
use crate::motion::ease_in;
use crate::sensors::gaussian;
use navd_fusion::internal::earth::STANDARD_GRAVITY;
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::time::Monotonic;

/// The narrowest ranges of a consumer chip: 250 deg/s and 2 g.
const GYRO_RANGE: f64 = 250.0 * TAU / 360.0;
const ACCEL_RANGE: f64 = 2.0 * STANDARD_GRAVITY;

impl Mishap {
    /// Draws a mishap that can happen in this scenario, and that is over before the run's last 20
    /// s.
    pub(super) fn draw(random: &mut StdRng, scenario: &Scenario) -> Self {
        let Scenario { vehicle, receiver, seconds, .. } = *scenario;
        let fixes = receiver.is_some();
        let velocities = fixes && receiver != Some(Receiver::PositionOnly);
        let on_wheels = vehicle.is_car() || vehicle == Vehicle::Rover;
        let can_clip = scenario.grade <= Grade::Calibrated
            && !matches!(vehicle, Vehicle::Parked | Vehicle::MooredBoat);
        // Round numbers keep a scenario's description short and exact.
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let mut span = |shortest: f64, longest: f64| {
            let length = random.random_range(shortest..longest);
            let from = random.random_range(45.0..seconds - 20.0 - length);
            (tenths(from), tenths(from + length))
        };
        let (outage, tunnel) = (span(10.0, 60.0), span(0.4 * seconds, seconds - 70.0));
        let (frozen, jump, wild) = (span(5.0, 30.0), span(3.0, 20.0), span(2.0, 8.0));
        let (gap, filled, disturbed) = (span(0.2, 5.0), span(0.3, 2.0), span(10.0, 60.0));
        let flagged = random.random_bool(0.5);
        let mut size = |least: f64, most: f64| tenths(random.random_range(least..most));
        let disturbance = Self::MagneticDisturbance {
            from: disturbed.0,
            to: disturbed.1,
            microtesla: size(5.0, 30.0),
        };
        // A mishap that suits few scenarios has a higher weight, so that it is not rare.
        let choices = [
            (Self::None, 3, true),
            (Self::Outage { from: outage.0, to: outage.1 }, 2, fixes),
            (Self::Tunnel { from: tunnel.0, to: tunnel.1 }, 5, fixes && on_wheels),
            (Self::Frozen { from: frozen.0, to: frozen.1 }, 1, fixes),
            (Self::Jump { from: jump.0, to: jump.1, metres: size(15.0, 60.0) }, 1, fixes),
            (Self::WildVelocity { from: wild.0, to: wild.1 }, 1, velocities),
            (Self::BadStart { to: size(4.0, 15.0) }, 1, fixes),
            (Self::LateFirstFix { at: size(20.0, 90.0) }, 1, fixes),
            (Self::ImuGap { from: gap.0, to: gap.1 }, 1, true),
            (Self::FilledGap { from: filled.0, to: filled.1 }, 1, true),
            (Self::Clipping { at: gap.0, flagged }, 2, can_clip),
            (Self::WarmUp { seconds: size(60.0, 300.0) }, 1, true),
            (disturbance, 3, scenario.magnetometer),
            // A vehicle that moves from the start gets no late clock, which would look like a shift
            // along the track that nothing reveals.
            (Self::LateClock { by: size(1.0, 2.5) }, 1, fixes && !scenario.starts_moving),
            (Self::LateVelocity { by: 1.0 }, 1, velocities),
        ];
        pick(random, &choices.map(|(it, weight, possible)| (it, weight * u32::from(possible))))
    }

    /// The variant's name.
    pub fn name(&self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect()
    }

    /// The real motion that makes an IMU clip: metres of a dip, and radians of a spin on the spot.
    pub(super) fn jolt(&self, vehicle: Vehicle, t: f64) -> (f64, f64) {
        match *self {
            Self::Clipping { at, .. } if spins(vehicle) => (0.0, TAU * ease_in(t, at, 1.7)),
            // At its bottom, the dip adds about 1.6 g.
            Self::Clipping { at, .. } => {
                (0.14 * (1.0 - ((t - at) / 0.25).powi(2)).max(0.0).powi(4), 0.0)
            }
            _ => (0.0, 0.0),
        }
    }

    pub(super) fn spoil(&self, scenario: &Scenario, run: &mut Run, random: &mut StdRng) {
        match *self {
            // The receiver's model applies the two delays, as they need the truth at other times.
            Self::None | Self::LateClock { .. } | Self::LateVelocity { .. } => {}
            Self::Outage { from, to } | Self::Tunnel { from, to } => {
                run.fixes.retain(|(_, fix)| !is_between(fix.time, from, to));
            }
            Self::LateFirstFix { at } => run.fixes.retain(|(_, fix)| fix.time.seconds() >= at),
            Self::Frozen { from, to } => {
                let (mut first, with_velocity) = (None, random.random_bool(0.5));
                for fix in run.fixes_between(from, to) {
                    let held = *first.get_or_insert(*fix);
                    fix.position = held.position;
                    if with_velocity {
                        *fix = GnssFix { time: fix.time, utc: fix.utc, ..held };
                    }
                }
            }
            Self::Jump { from, to, metres } => {
                let step = any_bearing(random) + Vector3::z() * random.random_range(-1.0..1.0);
                for fix in run.fixes_between(from, to) {
                    fix.position = fix.position.moved(&(step.normalize() * metres));
                }
            }
            Self::WildVelocity { from, to } => {
                let offset = gaussian(random, 5.0);
                for fix in run.fixes_between(from, to) {
                    add_velocity(fix, &(offset + gaussian(random, 2.0)));
                }
            }
            Self::BadStart { to } => {
                let (offset, velocity) = (gaussian(random, 20.0), gaussian(random, 1.5));
                for fix in run.fixes_between(f64::MIN, to) {
                    let unsettled = 1.0 - 0.7 * fix.time.seconds() / to;
                    fix.position = fix.position.moved(&(offset * unsettled));
                    add_velocity(fix, &((velocity + gaussian(random, 0.5)) * unsettled));
                }
            }
            Self::ImuGap { from, to } => {
                run.samples.retain(|(sample, _)| !is_between(sample.time, from, to));
            }
            Self::FilledGap { from, to } => {
                fill(&mut run.samples_between(from, to).collect::<Vec<_>>())
            }
            Self::Clipping { flagged, .. } => {
                for (sample, _) in &mut run.samples {
                    let (reading, range) = match &mut sample.accel {
                        Some(accel) if !spins(scenario.vehicle) => (accel, ACCEL_RANGE),
                        _ => (&mut sample.gyro, GYRO_RANGE),
                    };
                    sample.clipped = flagged && reading.amax() >= range;
                    *reading = reading.map(|it| it.clamp(-range, range));
                }
            }
            Self::WarmUp { seconds } => {
                let [gyro, accel] =
                    scenario.grade.datasheets().map(|sheet| gaussian(random, sheet.warm_up));
                for (sample, _) in &mut run.samples {
                    let settled = 1.0 - (-sample.time.seconds() / seconds).exp();
                    sample.gyro += gyro * settled;
                    sample.accel = sample.accel.map(|it| it + accel * settled);
                }
            }
            Self::MagneticDisturbance { from, to, microtesla } => {
                // A motor's field turns with the vehicle, while that of steel nearby does not.
                let on_board = random.random_bool(0.5);
                let field = gaussian(random, 1.0).normalize() * microtesla;
                for (sample, truth) in &mut run.samples {
                    let t = sample.time.seconds();
                    let strength = ease_in(t, from, 2.0) - ease_in(t, to - 2.0, 2.0);
                    let felt = if on_board { field } else { truth.body_to_ned.inverse() * field };
                    sample.mag_ut = sample.mag_ut.map(|it| it + felt * strength);
                }
            }
        }
    }
}

impl Run {
    fn fixes_between(&mut self, from: f64, to: f64) -> impl Iterator<Item = &mut GnssFix> {
        self.fixes.iter_mut().map(|it| &mut it.1).filter(move |it| is_between(it.time, from, to))
    }

    fn samples_between(&mut self, from: f64, to: f64) -> impl Iterator<Item = &mut ImuSample> {
        self.samples.iter_mut().map(|it| &mut it.0).filter(move |it| is_between(it.time, from, to))
    }
}

/// Whether this vehicle clips its gyro by a spin. The others clip their accelerometer by a dip.
fn spins(vehicle: Vehicle) -> bool {
    matches!(vehicle, Vehicle::Multicopter | Vehicle::Walker | Vehicle::HandCarried)
}

fn is_between(time: Monotonic, from: f64, to: f64) -> bool {
    (from..to).contains(&time.seconds())
}

fn add_velocity(fix: &mut GnssFix, error_ned: &Vector3<f64>) {
    fix.velocity_ne = fix.velocity_ne.map(|it| it + error_ned.xy());
    fix.velocity_down = fix.velocity_down.map(|it| it + error_ned.z);
}

/// Puts the readings on a straight line from the first to the last.
fn fill(samples: &mut [&mut ImuSample]) {
    let [first, .., last] = samples else { return };
    let (first, last) = (**first, **last);
    for sample in samples {
        let share = sample.time.seconds_since(first.time) / last.time.seconds_since(first.time);
        sample.gyro = first.gyro.lerp(&last.gyro, share);
        let line = |(first, last): (Vector3<f64>, Vector3<f64>)| first.lerp(&last, share);
        sample.accel = first.accel.zip(last.accel).map(line);
        sample.mag_ut = first.mag_ut.zip(last.mag_ut).map(line);
    }
}
