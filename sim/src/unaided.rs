//! What people do to calibrate a sensor with no reference: poses, tumbling, circles and rest.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use crate::sensors::{TriadErrors, gaussian, uniform};
use navd_fusion::internal::earth::STANDARD_GRAVITY;
use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::time::Monotonic;

/// The rotation from the sensor's axes to NED.
pub type Attitude = UnitQuaternion<f64>;

pub const FIELD_NED: Vector3<f64> = Vector3::new(21.0, 0.0, 43.0);
pub const REST_SECONDS: f64 = 2.5;
pub const TURN_SECONDS: f64 = 1.5;

pub fn any_attitude(random: &mut impl Rng) -> Attitude {
    let parts = gaussian(random, 1.0).push(gaussian(random, 1.0).x);
    Attitude::from_quaternion(parts.into())
}

/// Rests in each pose, and turns to the next about an axis that sways.
pub fn through(poses: &[Attitude], sway: f64) -> impl Fn(f64) -> Attitude {
    move |t| {
        let cycle = REST_SECONDS + TURN_SECONDS;
        let [from, to] = [0, 1].map(|i| poses[((t / cycle) as usize + i).min(poses.len() - 1)]);
        let part = ((t % cycle - REST_SECONDS) / TURN_SECONDS).max(0.0);
        let eased = part - (TAU * part).sin() / TAU;
        let swayed = Vector3::new(1.0, -1.0, 0.5) * sway * eased * (1.0 - eased);
        from * Attitude::new((from.inverse() * to).scaled_axis() * eased) * Attitude::new(swayed)
    }
}

pub fn tumbling<R: Rng>(random: &mut R) -> impl Fn(f64) -> Attitude + use<R> {
    let (start, rates) =
        (any_attitude(random), Vector3::new(1.1, 0.43, 0.7) + uniform(random, 0.05));
    move |t| Attitude::from_euler_angles(rates.x * t, rates.y * t, rates.z * t) * start
}

/// A circle every 30 s, in a boat that rolls by `rocking` radians and pitches by half that.
pub fn circling(mounting: Attitude, rocking: f64) -> impl Fn(f64) -> Attitude {
    move |t| {
        let (roll, pitch) = (rocking * (1.9 * t).sin(), rocking / 2.0 * (2.7 * t).sin());
        Attitude::from_euler_angles(roll, pitch, TAU * t / 30.0) * mounting
    }
}

#[derive(Clone, Copy)]
pub struct Unaided {
    pub gyro: TriadErrors,
    pub accel: TriadErrors,
    pub mag: TriadErrors,
    pub rate_hz: f64,
}

impl Unaided {
    /// Draws a cheap sensor's errors. A matrix that only a field's strength can check is symmetric,
    /// as a strength shows no rotation.
    pub fn random(random: &mut impl Rng) -> Self {
        let symmetric = |it: TriadErrors| TriadErrors { matrix: it.matrix.symmetric_part(), ..it };
        let noise = random.random_range(0.3..2.0);
        Self {
            gyro: TriadErrors::random(random, 0.03, 0.02, 0.002 * noise),
            accel: symmetric(TriadErrors::random(random, 0.03, 0.6, 0.02 * noise)),
            mag: symmetric(TriadErrors::random(random, 0.1, 200.0, 0.4 * noise)),
            rate_hz: 50.0,
        }
    }

    pub fn record(
        &self,
        random: &mut impl Rng,
        seconds: f64,
        attitude: impl Fn(f64) -> Attitude,
    ) -> Vec<ImuSample> {
        const STEP: f64 = 1e-5;
        let sample = |index: usize| {
            let t = index as f64 / self.rate_hz + STEP;
            let rate =
                (attitude(t - STEP).inverse() * attitude(t + STEP)).scaled_axis() / (2.0 * STEP);
            let from_ned = attitude(t).inverse();
            let force = self.accel.measure(random, &(from_ned * Vector3::z() * -STANDARD_GRAVITY));
            ImuSample {
                mag_ut: Some(self.mag.measure(random, &(from_ned * FIELD_NED))),
                ..ImuSample::new(
                    Monotonic::from_seconds(t),
                    self.gyro.measure(random, &rate),
                    Some(force),
                )
            }
        };
        (0..(seconds * self.rate_hz) as usize).map(sample).collect()
    }
}

/// Errors against the truth, each in its own sigmas.
#[derive(Default)]
pub struct Scores(Vec<f64>);

impl Scores {
    pub fn add<'a>(
        &mut self,
        errors: impl IntoIterator<Item = &'a f64>,
        sigmas: impl IntoIterator<Item = &'a f64>,
    ) {
        self.0.extend(errors.into_iter().zip(sigmas).map(|(error, sd)| error / sd));
    }

    /// Asserts that at least 97 % of the errors lie within three sigmas, and that the sigmas are at
    /// most twice too wide.
    pub fn assert_honest(&self, what: &str) {
        let count = self.0.len() as f64;
        let within = self.0.iter().filter(|it| it.abs() < 3.0).count() as f64 / count;
        let rms = (self.0.iter().map(|it| it * it).sum::<f64>() / count).sqrt();
        println!("{what}: {:.1} % within three sigmas, RMS {rms:.2} sigmas", within * 100.0);
        assert!(within >= 0.97 && rms >= 0.5, "{what}");
    }
}
