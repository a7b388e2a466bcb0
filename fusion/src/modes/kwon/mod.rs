//! Kwon 2015, "GPS/INS fusion using multiple compensation method based on Kalman filter", as published.
//!
//! ```text
//! ω_c = ω + K_p · (f̂ × v̂)        q ← (q + ½ q ⊗ ω_c Δt) / |…|          tilt, eq. 7-16
//! v ← v + (C f + g) Δt           u = M v                               eq. 18-21
//! x ← x + u Δt,  P ← P + Q       K = P / (P + R),  x ← x + K (z − x)    eq. 22
//! ```
//!
//! Nothing corrects the velocity, and P reflects only Q and R, so no sigmas are published.

pub mod heading;
pub mod settings;
pub mod zeroing;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::aids::gnss::position as gnss_position;
use crate::aids::gnss::queue::FixQueue;
use crate::aids::magnetometer::control::FieldModel;
use crate::alignment::levelling::tilt_of;
use crate::earth::{Geodetic, STANDARD_GRAVITY, euler_zyx, from_euler_zyx, wrap_angle};
use crate::measurement::{GnssFix, MAX_FIELD_UT, within};
use crate::mechanization::increment::ImuReading;
use crate::output::solution::{Biases, Estimate, Mode, Solution};
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;
use heading::Swing;
pub use settings::KwonSettings;
use zeroing::Zeroing;

/// In metres, for eq. 20.
const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const POLAR_RADIUS: f64 = 6_356_752.3;

/// This method has no sigmas to widen, so it starts again after a longer gap between samples.
const MAX_GAP_SECONDS: f64 = 1.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kwon {
    settings: KwonSettings,
    pub fixes: FixQueue,
    latest: Option<Monotonic>,
    zeroing: Zeroing,
    running: Option<Running>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Running {
    bias: ImuReading,
    /// The proportional filter's quaternion, whose yaw only the gyro moves.
    tilt: UnitQuaternion<f64>,
    /// From that yaw to the heading, once there is one.
    to_heading: Option<f64>,
    swing: Swing,
    model: FieldModel,
    velocity_ned: Vector3<f64>,
    /// The position, its variance in square metres, and when it was last corrected.
    located: Option<(Geodetic, Vector3<f64>, Monotonic)>,
}

impl Kwon {
    pub fn new(settings: KwonSettings) -> Self {
        let (fixes, zeroing) = Default::default();
        Self { settings, fixes, latest: None, zeroing, running: None }
    }

    pub fn restart(&mut self) {
        // The rig has moved since it had that yaw.
        self.settings.initial_yaw_deg.take_if(|_| self.running.is_some());
        (self.zeroing, self.running) = Default::default();
    }

    pub fn push_imu(
        &mut self,
        time: Monotonic,
        readings: ImuReading,
        field_ut: Option<Vector3<f64>>,
    ) {
        let dt = self.latest.replace(time).map_or(0.0, |latest| time.seconds_since(latest));
        if !(0.0..=MAX_GAP_SECONDS).contains(&dt) {
            return self.restart();
        }
        let Some(running) = &mut self.running else {
            self.running =
                self.zeroing.push(&readings, dt, self.settings.rest_s).map(|(bias, force)| {
                    let to_heading = self.settings.initial_yaw_deg.map(f64::to_radians);
                    Running { bias, tilt: tilt_of(&force), to_heading, ..Running::default() }
                });
            return;
        };
        running.advance(&readings, dt, &self.settings);
        while let Some(fix) = self.fixes.pop_due(time, MAX_GAP_SECONDS) {
            running.correct(time, &fix);
            self.fixes.counts.fused += 1;
        }
        field_ut.inspect(|field_ut| self.push_mag(field_ut));
    }

    pub fn push_mag(&mut self, field_ut: &Vector3<f64>) {
        let Some(running) = self.running.as_mut().filter(|_| within(MAX_FIELD_UT)(field_ut)) else {
            return;
        };
        let euler = euler_zyx(&running.tilt);
        let levelled = from_euler_zyx(&euler.xy().push(0.0)) * field_ut;
        let heading = running.swing.heading(levelled.xy(), &self.settings);
        running.to_heading = Some(heading + running.model.declination() - euler.z);
    }

    pub fn publish(&self, solution: &mut Solution) {
        let Some(running) = &self.running else { return };
        let has_heading = running.to_heading.is_some();
        solution.mode = match (running.located, has_heading) {
            (None, false) => Mode::Tilt,
            (None, true) => Mode::Attitude,
            (Some((.., at)), _) if solution.time.seconds_since(at) > SILENCE_SECONDS => {
                Mode::Coasting
            }
            (_, false) => Mode::Aligning,
            (_, true) => Mode::Navigating,
        };
        solution.position = running.located.map(|(value, ..)| Estimate { value, sd: None });
        let velocity = Estimate { value: running.velocity_ned, sd: None };
        solution.velocity_ned = running.located.filter(|_| has_heading).map(|_| velocity);
        solution.body_to_ned = Some(Estimate { value: running.body_to_ned(), sd: None });
        solution.heading_known = has_heading;
        solution.set_bias(Biases { value: running.bias, sd: None });
    }

    pub fn notes(&self) -> Vec<&'static str> {
        let note = match &self.running {
            None if self.zeroing.disturbed => {
                Some("Kwon's method must start at rest, with the IMU in rad/s and m/s²")
            }
            Some(Running { to_heading: None, .. }) => Some(
                "Kwon's method has no heading: it needs a magnetometer, or navigation.kwon.initial_yaw_deg",
            ),
            _ => None,
        };
        Vec::from_iter(note)
    }
}

impl Running {
    /// Eq. 18, with θ as pitch and Φ as roll.
    fn body_to_ned(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_axis_angle(&Vector3::z_axis(), self.to_heading.unwrap_or(0.0))
            * self.tilt
    }

    fn advance(&mut self, readings: &ImuReading, dt: f64, settings: &KwonSettings) {
        let (rate, force) = (readings.gyro - self.bias.gyro, readings.accel - self.bias.accel);
        // Eq. 9, with +q(4)² as its last term.
        let down = self.tilt.inverse() * Vector3::z();
        let error = (-force).try_normalize(0.0).map_or_else(Vector3::zeros, |it| it.cross(&down));
        let corrected = Quaternion::from_imag(rate + error * settings.gain);
        let tilt = self.tilt.into_inner();
        self.tilt = UnitQuaternion::new_normalize(tilt + tilt * corrected * (dt / 2.0));
        self.swing.turn(rate.dot(&down) * dt);

        if self.to_heading.is_some() {
            self.velocity_ned +=
                (self.body_to_ned() * force + Vector3::z() * STANDARD_GRAVITY) * dt;
        }
        if let Some((position, variance, _)) = &mut self.located {
            let (sin, cos) = position.latitude.sin_cos();
            let step = self.velocity_ned * dt;
            // Eq. 20 is written for the north; the size of the sine serves both hemispheres.
            position.latitude +=
                step.x / ((EQUATORIAL_RADIUS - POLAR_RADIUS) * sin.abs() + POLAR_RADIUS);
            position.longitude =
                wrap_angle(position.longitude + step.y / (EQUATORIAL_RADIUS * cos));
            position.height -= step.z;
            variance.add_scalar_mut(settings.position_walk.powi(2) * dt);
        }
    }

    fn correct(&mut self, now: Monotonic, fix: &GnssFix) {
        self.model.follow(fix);
        let noise = gnss_position::sd_ned(fix).map(|sd| sd * sd);
        self.located =
            Some(self.located.map_or((fix.position, noise, now), |(position, variance, _)| {
                let mut gain = variance.component_div(&(variance + noise));
                gain.z *= f64::from(fix.has_height);
                let moved = position.moved(&fix.position.ned_from(&position).component_mul(&gain));
                (moved, variance - variance.component_mul(&gain), now)
            }));
    }
}
