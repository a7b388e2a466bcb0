//! Kwon 2015, "GPS/INS fusion using multiple compensation method based on Kalman filter", as
//! published.
//!
//! ```text
//! ω_c = ω + K_p · (f̂ × v̂)        q ← (q + ½ q ⊗ ω_c Δt) / |…|          tilt, eq. 7-16
//! v ← v + (C f + g) Δt           u = M v                               eq. 18-21
//! x ← x + u Δt,  P ← P + Q       K = P / (P + R),  x ← x + K (z − x)    eq. 22
//! ```
//!
//! Nothing corrects the velocity, and P reflects only Q and R, so the solution has no sigmas.
//!
//! `zeroing` finds the biases during an initial rest, and `heading` turns the magnetic field into a
//! heading. This file holds the tilt filter, the integration and the position filter.

pub mod heading;
pub mod settings;
pub mod tuning;
pub mod zeroing;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::aids::gnss::queue::FixQueue;
use crate::aids::gnss::sigmas::position_sd_ned;
use crate::aids::magnetometer::field_model::FieldModel;
use crate::alignment::levelling::tilt_of;
use crate::earth::{Geodetic, STANDARD_GRAVITY, euler_zyx, from_euler_zyx, wrap_angle};
use crate::measurement::{GnssFix, MAX_FIELD_UT, Measurement, within};
use crate::mechanization::increment::ImuReading;
use crate::output::solution::{Biases, Estimate, Mode, Solution};
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;
use heading::CompassSwing;
pub use settings::KwonSettings;
use tuning::RESTART_GAP_SECONDS;
use zeroing::Zeroing;

/// The Earth's radii for eq. 20, in metres.
const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const POLAR_RADIUS: f64 = 6_356_752.3;

/// Kwon's navigator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kwon {
    settings: KwonSettings,
    pub fixes: FixQueue,
    /// The time of the latest IMU sample.
    latest: Option<Monotonic>,
    zeroing: Zeroing,
    /// `None` until the sensors have been zeroed.
    running: Option<Running>,
}

/// The navigation state, once the sensors have been zeroed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Running {
    bias: ImuReading,
    /// The proportional filter's attitude. Its yaw is arbitrary, and only the gyros change it.
    tilt: UnitQuaternion<f64>,
    /// The angle to add to that yaw to get the true heading, in radians, once it is known.
    to_heading: Option<f64>,
    swing: CompassSwing,
    /// The source of the magnetic declination.
    model: FieldModel,
    velocity_ned: Vector3<f64>,
    /// `None` until the first fix.
    position_filter: Option<PositionFilter>,
}

/// The linear Kalman filter of eq. 22, with an independent state on each axis.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct PositionFilter {
    position: Geodetic,
    /// In square metres.
    variance_ned: Vector3<f64>,
    corrected_at: Monotonic,
}

impl Kwon {
    pub fn new(settings: KwonSettings) -> Self {
        let (fixes, zeroing) = Default::default();
        Self { settings, fixes, latest: None, zeroing, running: None }
    }

    pub fn restart(&mut self) {
        // The configured initial yaw is used only once, because the rig may have turned since.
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
        if !(0.0..=RESTART_GAP_SECONDS).contains(&dt) {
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
        while let Some(fix) = self.fixes.pop_due(time, RESTART_GAP_SECONDS) {
            running.correct(time, &fix);
            self.fixes.counts.fused += 1;
        }
        field_ut.inspect(|field_ut| self.push_mag(field_ut));
    }

    /// Sets the heading from a magnetometer sample.
    fn push_mag(&mut self, field_ut: &Vector3<f64>) {
        let Some(running) = self.running.as_mut().filter(|_| within(MAX_FIELD_UT)(field_ut)) else {
            return;
        };
        let euler = euler_zyx(&running.tilt);
        let levelled = from_euler_zyx(&euler.xy().push(0.0)) * field_ut;
        let heading = running.swing.heading(levelled.xy(), &self.settings);
        running.to_heading = Some(heading + running.model.declination() - euler.z);
    }

    /// Fills in the parts of the solution that are known.
    /// Takes in any measurement but an IMU's sample.
    pub fn receive(&mut self, measurement: &Measurement) {
        match measurement {
            Measurement::Gnss(fix) => _ = self.fixes.push(fix),
            Measurement::Magnetometer(sample) => self.push_mag(&sample.field_ut),
            _ => {}
        }
    }

    pub fn publish(&self, solution: &mut Solution) {
        let Some(running) = &self.running else { return };
        let has_heading = running.to_heading.is_some();
        solution.mode = match (running.position_filter, has_heading) {
            (None, false) => Mode::Tilt,
            (None, true) => Mode::Attitude,
            (Some(it), _) if solution.time.seconds_since(it.corrected_at) > SILENCE_SECONDS => {
                Mode::Coasting
            }
            (_, false) => Mode::Aligning,
            (_, true) => Mode::Navigating,
        };
        solution.position =
            running.position_filter.map(|it| Estimate { value: it.position, sd: None });
        let velocity = Estimate { value: running.velocity_ned, sd: None };
        solution.velocity_ned = running.position_filter.filter(|_| has_heading).map(|_| velocity);
        solution.body_to_ned = Some(Estimate { value: running.body_to_ned(), sd: None });
        solution.heading_known = has_heading;
        solution.set_bias(Biases { value: running.bias, sd: None });
    }

    /// Messages for the user about what the method lacks.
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
    /// The attitude matrix of eq. 18, in which θ is read as pitch and Φ as roll.
    fn body_to_ned(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_axis_angle(&Vector3::z_axis(), self.to_heading.unwrap_or(0.0))
            * self.tilt
    }

    /// Propagates tilt, velocity and position over one sample (eq. 7-16 and 18-21).
    fn advance(&mut self, readings: &ImuReading, dt: f64, settings: &KwonSettings) {
        let (rate, force) = (readings.gyro - self.bias.gyro, readings.accel - self.bias.accel);
        // This is eq. 9, whose last term is misprinted and should be +q(4)².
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
        if let Some(PositionFilter { position, variance_ned: variance, .. }) =
            &mut self.position_filter
        {
            let (sin, cos) = position.latitude.sin_cos();
            let step = self.velocity_ned * dt;
            // Eq. 20 is written for northern latitudes. The sine's magnitude serves both
            // hemispheres.
            position.latitude +=
                step.x / ((EQUATORIAL_RADIUS - POLAR_RADIUS) * sin.abs() + POLAR_RADIUS);
            position.longitude =
                wrap_angle(position.longitude + step.y / (EQUATORIAL_RADIUS * cos));
            position.height -= step.z;
            variance.add_scalar_mut(settings.position_walk.powi(2) * dt);
        }
    }

    /// Updates the position with a fix (eq. 22).
    fn correct(&mut self, now: Monotonic, fix: &GnssFix) {
        self.model.follow(fix);
        let noise = position_sd_ned(fix).map(|sd| sd * sd);
        let first =
            PositionFilter { position: fix.position, variance_ned: noise, corrected_at: now };
        self.position_filter = Some(self.position_filter.map_or(
            first,
            |PositionFilter { position, variance_ned, .. }| {
                let mut gain = variance_ned.component_div(&(variance_ned + noise));
                gain.z *= f64::from(fix.has_height);
                PositionFilter {
                    position: position
                        .moved(&fix.position.ned_from(&position).component_mul(&gain)),
                    variance_ned: variance_ned - variance_ned.component_mul(&gain),
                    corrected_at: now,
                }
            },
        ));
    }
}
