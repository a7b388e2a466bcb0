//! Sensor errors put on top of the truth.

use nalgebra::{Matrix3, Vector3};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::motion::Motion;
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::time::Monotonic;

/// Three independent draws with the given sigma.
pub fn gaussian(random: &mut impl Rng, sd: f64) -> Vector3<f64> {
    Vector3::from_fn(|_, _| random.sample::<f64, _>(StandardNormal) * sd)
}

/// Three independent draws within ±`limit`.
pub fn uniform(random: &mut impl Rng, limit: f64) -> Vector3<f64> {
    Vector3::from_fn(|_, _| random.random_range(-limit..=limit))
}

/// measured = matrix · true + bias + white noise.
#[derive(Clone, Copy, Debug)]
pub struct TriadErrors {
    pub matrix: Matrix3<f64>,
    pub bias: Vector3<f64>,
    /// The sigma of each sample's white noise.
    pub noise_sd: f64,
}

impl TriadErrors {
    pub fn noise_only(noise_sd: f64) -> Self {
        Self { matrix: Matrix3::identity(), bias: Vector3::zeros(), noise_sd }
    }

    pub fn random(
        random: &mut impl Rng,
        matrix_limit: f64,
        bias_limit: f64,
        noise_sd: f64,
    ) -> Self {
        let error = Matrix3::from_fn(|_, _| random.random_range(-matrix_limit..=matrix_limit));
        Self { matrix: Matrix3::identity() + error, bias: uniform(random, bias_limit), noise_sd }
    }

    pub fn measure(&self, random: &mut impl Rng, truth: &Vector3<f64>) -> Vector3<f64> {
        self.matrix * truth + self.bias + gaussian(random, self.noise_sd)
    }
}

/// An IMU mounted `lever` from the body's origin. Any mounting rotation is part of its matrices.
#[derive(Clone, Copy, Debug)]
pub struct ImuModel {
    pub gyro: TriadErrors,
    pub accel: TriadErrors,
    pub lever: Vector3<f64>,
    /// The magnetometer, and the Earth's field in NED, µT.
    pub mag: Option<(TriadErrors, Vector3<f64>)>,
}

impl ImuModel {
    /// The true errors, under the names that `navctl calibrate reference --json` uses.
    pub fn errors_as_json(&self, time_offset_s: f64) -> Value {
        let triad = |errors: &TriadErrors| {
            let rows: [[f64; 3]; 3] = errors.matrix.transpose().into();
            json!({ "matrix": rows, "bias": errors.bias.as_slice() })
        };
        json!({
            "gyro": triad(&self.gyro),
            "accel": triad(&self.accel),
            "lever_arm_m": self.lever.as_slice(),
            "time_offset_s": time_offset_s,
        })
    }

    /// The sample taken at `t`, stamped with that time.
    pub fn sample(
        &self,
        random: &mut impl Rng,
        motion: &(impl Motion + ?Sized),
        t: f64,
    ) -> ImuSample {
        let truth = motion.truth(t, &self.lever);
        let gyro = self.gyro.measure(random, &truth.rate);
        let accel = self.accel.measure(random, &truth.specific_force);
        let mag_ut = self.mag.map(|(errors, field_ned)| {
            errors.measure(random, &(truth.body_to_ned.inverse() * field_ned))
        });
        ImuSample { mag_ut, ..ImuSample::new(Monotonic::from_seconds(t), gyro, Some(accel)) }
    }
}

/// A receiver with white errors, whose antenna is `lever` from the body's origin.
#[derive(Clone, Copy, Debug)]
pub struct GnssModel {
    pub position_sd_ned: Vector3<f64>,
    pub velocity_sd: f64,
    pub lever: Vector3<f64>,
}

impl GnssModel {
    /// The fix valid at `t`, stamped with that time.
    pub fn fix(&self, random: &mut impl Rng, motion: &(impl Motion + ?Sized), t: f64) -> GnssFix {
        let truth = motion.truth(t, &self.lever);
        let error = gaussian(random, 1.0).component_mul(&self.position_sd_ned);
        let velocity = truth.velocity_ned + gaussian(random, self.velocity_sd);
        GnssFix {
            position_sd_ned: Some(self.position_sd_ned),
            velocity_ne: Some(velocity.xy()),
            velocity_down: Some(velocity.z),
            velocity_sd_ned: Some(Vector3::repeat(self.velocity_sd)),
            ..GnssFix::new(Monotonic::from_seconds(t), truth.position.moved(&error))
        }
    }
}
