//! Two IMUs on one plate, each with its own errors, bandwidth, range and clock.

use nalgebra::{Quaternion, Rotation3, UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use crate::motion::Motion;
use crate::sensors::{ImuModel, TriadErrors, gaussian, uniform};
use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::time::Monotonic;

#[derive(Clone, Copy, Debug)]
pub struct BenchImu {
    pub model: ImuModel,
    pub rate_hz: f64,
    /// The time constant in seconds, and so the delay, of a first-order low-pass before the
    /// sampler. Zero means no filter.
    pub time_constant: f64,
    pub gyro_range: f64,
    pub accel_range: f64,
    /// The true time of the first sample, and its stamp.
    pub start: f64,
    pub first_stamp: f64,
    /// True seconds per second of the IMU's clock, minus one.
    pub skew: f64,
    /// How far, in periods, a sample may be taken from its regular time. Its stamp shows the actual
    /// time.
    pub jitter: f64,
}

impl BenchImu {
    /// A fibre-optic unit on the true clock, with nothing wrong but noise.
    pub fn reference() -> Self {
        let (gyro, accel) = (TriadErrors::noise_only(8e-4), TriadErrors::noise_only(0.01));
        Self {
            model: ImuModel { gyro, accel, lever: Vector3::zeros(), mag: None },
            rate_hz: 125.0,
            time_constant: 0.0,
            gyro_range: 300f64.to_radians(),
            accel_range: 150.0,
            start: 0.0,
            first_stamp: 0.0,
            skew: 0.0,
            jitter: 0.0,
        }
    }

    /// A cheap MEMS unit, mounted any way round.
    pub fn random_target(random: &mut impl Rng) -> Self {
        let turn = Quaternion::from_parts(gaussian(random, 1.0).x, gaussian(random, 1.0));
        let mounting = UnitQuaternion::from_quaternion(turn).to_rotation_matrix();
        Self::target(random, mounting)
    }

    /// Like [`Self::random_target`], but with its axes along the reference's and its stamps on the
    /// true clock.
    pub fn aligned_target(random: &mut impl Rng) -> Self {
        let target = Self::target(random, Rotation3::identity());
        Self { first_stamp: target.start, skew: 0.0, ..target }
    }

    fn target(random: &mut impl Rng, mounting: Rotation3<f64>) -> Self {
        let [gyro, accel] = [(0.04, 9e-4), (0.5, 0.04)].map(|(bias_limit, noise_sd)| {
            let errors = TriadErrors::random(random, 0.025, bias_limit, noise_sd);
            TriadErrors { matrix: errors.matrix * mounting, ..errors }
        });
        Self {
            model: ImuModel { gyro, accel, lever: uniform(random, 0.1), mag: None },
            rate_hz: 200.0,
            time_constant: random.random_range(0.001..0.005),
            gyro_range: 500f64.to_radians(),
            accel_range: 40.0,
            start: random.random_range(0.0..1.0),
            first_stamp: random.random_range(-5e3..5e3),
            skew: random.random_range(-100e-6..100e-6),
            jitter: 0.0,
        }
    }

    /// The true time of the motion that the first sample shows, less its stamp.
    pub fn time_offset(&self) -> f64 {
        self.start - self.time_constant - self.first_stamp
    }

    /// Records the motion. Clipped samples are not flagged, just as in a CSV file.
    pub fn record(
        &self,
        random: &mut impl Rng,
        motion: &impl Motion,
        seconds: f64,
    ) -> Vec<ImuSample> {
        let felt_at = |t| {
            let truth = motion.truth(t, &self.model.lever);
            nalgebra::Matrix3x2::from_columns(&[truth.rate, truth.specific_force])
        };
        let (mut now, mut input) = (self.start - 0.01, felt_at(self.start - 0.01));
        let mut output = input;
        let mut sample = |beat: u32| {
            let off_beat =
                if beat == 0 { 0.0 } else { self.jitter * random.random_range(-1.0..1.0) };
            let elapsed = (f64::from(beat) + off_beat) / self.rate_hz;
            let t = self.start + elapsed * (1.0 + self.skew);
            // The filter's exact response to an input that is straight between samples.
            let next = felt_at(t);
            let lag = (next - input) * (self.time_constant / (t - now));
            output = next - lag + (output - input + lag) * (-(t - now) / self.time_constant).exp();
            (now, input) = (t, next);
            let mut read = |errors: &TriadErrors, column, range: f64| {
                errors
                    .measure(random, &output.column(column).into())
                    .map(|x| x.clamp(-range, range))
            };
            let gyro = read(&self.model.gyro, 0, self.gyro_range);
            let accel = read(&self.model.accel, 1, self.accel_range);
            ImuSample::new(Monotonic::from_seconds(self.first_stamp + elapsed), gyro, Some(accel))
        };
        (0..(seconds * self.rate_hz) as u32).map(&mut sample).collect()
    }
}
