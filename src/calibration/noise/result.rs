//! The result of a noise analysis: its JSON, its doubts, and the files made from it.

use anyhow::{Context, Result, ensure};
use serde::{Serialize, Serializer};

use super::allan::{Point, confidence};
use super::stream::{Stream, Usage};
use super::terms::{Estimate, Measured, Terms, terms};
use crate::calibration::screen::Sensor;
use crate::earth::STANDARD_GRAVITY;
use crate::measurement::{ImuNoise, TriadNoise};

pub const REMEDY: &str = "record the sensor lying still, at a steady temperature: a minute shows its \
                      white noise, and several hours the rest";
const NAMES: [&str; 6] = ["gx", "gy", "gz", "ax", "ay", "az"];
/// The most Allan deviation at one second that a resting gyro (rad/s) and accelerometer (m/s²) can
/// have. More means motion, or wrong units.
const MAX_DEVIATION: [f64; 2] = [0.003, 0.05];
/// No gyro's bias is above this many rad/s, so a larger mean rate means motion, or wrong units.
const MAX_BIAS: f64 = 0.4;

#[derive(Clone, Serialize)]
pub struct NoiseAnalysis {
    pub taus_s: Vec<f64>,
    #[serde(serialize_with = "by_name")]
    pub channels: Vec<Channel>,
    /// The noise for a navigation filter to use, which is that of each triad's worst axis.
    pub noise: ImuNoise,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub usage: Usage,
    #[serde(skip)]
    pub taus_were_asked: bool,
}

/// One axis's Allan deviation in SI units, at each of `taus_s`, and its noise terms.
#[derive(Clone, Serialize)]
pub struct Channel {
    pub deviation: Vec<f64>,
    /// The lower end of the 95 % interval.
    pub deviation_low: Vec<f64>,
    pub deviation_high: Vec<f64>,
    #[serde(flatten)]
    pub terms: Terms,
    /// The whole curve at three taus to the octave, whichever taus were asked for.
    #[serde(skip)]
    pub curve: Vec<Measured>,
}

fn by_name<S: Serializer>(channels: &[Channel], out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(NAMES.iter().zip(channels))
}

impl NoiseAnalysis {
    pub(super) fn new(mut stream: Stream, asked: &[f64], any_accel: bool) -> Result<Self> {
        let usage = stream.finish();
        let ladder = stream.ladder.points();
        ensure!(!ladder.is_empty(), "the sensor was never still; {REMEDY}");
        let listed = if asked.is_empty() { ladder.clone() } else { stream.asked.points() };
        let tau = |point: &Point| point.samples as f64 / usage.rate_hz;
        ensure!(
            !listed.is_empty(),
            "{:.0} s of stillness is too short for --taus; each needs an unbroken stretch of twice its length",
            usage.used_s
        );
        let channel = |i: usize| {
            let measured = |it: &Point| Measured {
                tau: tau(it),
                variance: it.variance[i],
                freedom: it.freedom,
            };
            let curve: Vec<_> = ladder.iter().map(measured).collect();
            let limit = |end: usize| {
                listed
                    .iter()
                    .map(|it| (it.variance[i] * confidence(it.freedom)[end]).sqrt())
                    .collect()
            };
            Channel {
                deviation: listed.iter().map(|it| it.variance[i].sqrt()).collect(),
                deviation_low: limit(0),
                deviation_high: limit(1),
                terms: terms(&curve).unwrap_or_default(),
                curve,
            }
        };
        let channels: Vec<_> = (0..if stream.has_accel { 6 } else { 3 }).map(channel).collect();
        let worst = |triad: usize| {
            let axes = channels.chunks(3).nth(triad)?;
            let most =
                |of: fn(&Terms) -> f64| axes.iter().map(|it| of(&it.terms)).fold(0.0, f64::max);
            let density = most(|it| it.density.value_or_bound());
            (density > 0.0).then(|| TriadNoise { density, bias_walk: most(|it| it.bias_walk) })
        };
        let mut result = Self {
            // Rounding to a nanosecond hides the noise in the last bits of the rate.
            taus_s: listed.iter().map(|it| (tau(it) * 1e9).round() / 1e9).collect(),
            noise: ImuNoise { gyro: worst(0), accel: worst(1) },
            channels,
            undetermined: Vec::new(),
            warnings: Vec::new(),
            usage,
            taus_were_asked: !asked.is_empty(),
        };
        result.undetermined = result.undetermined();
        result.warnings = result.faults_of_recording(&stream, asked, any_accel);
        result.warnings.extend(result.faults_of_sensor(&stream));
        Ok(result)
    }

    pub(super) fn triads(&self) -> impl Iterator<Item = (Sensor, &[Channel])> {
        [Sensor::Gyro, Sensor::Accel].into_iter().zip(self.channels.chunks(3))
    }

    fn names_where(&self, test: impl Fn(&Channel) -> bool) -> Option<String> {
        let names: Vec<_> =
            NAMES.into_iter().zip(&self.channels).filter(|it| test(it.1)).map(|it| it.0).collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    fn undetermined(&self) -> Vec<String> {
        let unseen = |what: &str, term: fn(&Terms) -> Estimate, remedy: &str| {
            let names = self.names_where(|it| term(&it.terms).value.is_none())?;
            Some(format!("{what} of {names}: {remedy}"))
        };
        let texts = [
            unseen(
                "white noise",
                |it| it.density,
                "the curve never falls as it would make it; record for a minute or more, at rest and unfiltered",
            ),
            unseen(
                "bias instability",
                |it| it.bias_instability,
                "the curve does not show its floor; record ten times as long",
            ),
            unseen(
                "bias random walk",
                |it| it.random_walk,
                "the curve does not yet rise; record ten times as long",
            ),
        ];
        texts.into_iter().flatten().collect()
    }

    fn faults_of_recording(&self, stream: &Stream, asked: &[f64], any_accel: bool) -> Vec<String> {
        let (usage, mut warnings) = (&self.usage, Vec::new());
        if usage.motion_s > 0.0 {
            warnings.push(format!(
                "the sensor moved or was knocked for {:.0} s, which are left out; put it where nothing disturbs it",
                usage.motion_s
            ));
        }
        if stream.first_quiet.is_some_and(|first| {
            (0..2).any(|i| first[i] > 6.0 * stream.quiet[i] && stream.quiet[i] > 0.0)
        }) {
            warnings.push("the first minutes are far noisier than the rest, and raise the curves; cut them off".into());
        }
        if usage.missing_s > 0.001 * usage.used_s {
            warnings.push(format!(
                "{:.1} s are missing, in {} gaps, which long averages close up; check the link and the logger",
                usage.missing_s, usage.gaps
            ));
        }
        if any_accel && !stream.has_accel {
            warnings.push("the accelerometer is missing from many rows, and is left out; log it at the gyro's rate".into());
        }
        let absent =
            asked.iter().filter(|&tau| self.taus_s.iter().all(|it| (it / tau - 1.0).abs() > 0.02));
        if let Some(absent) = absent.map(f64::to_string).reduce(|a, b| format!("{a}, {b}")) {
            warnings.push(format!(
                "--taus {absent}: moved to a whole number of samples, or left out as longer than half the recording"
            ));
        }
        warnings
    }

    fn faults_of_sensor(&self, stream: &Stream) -> Vec<String> {
        let stuck = self.names_where(|it| it.curve.iter().all(|point| point.variance == 0.0));
        let mut warnings = Vec::from_iter(stuck.map(|names| {
            format!("no change at all in {names}: stuck, or too coarse to show noise; choose a smaller range")
        }));
        let resting = stream.resting.unwrap_or_default();
        for ((sensor, axes), limit) in self.triads().zip(MAX_DEVIATION) {
            let near_a_second = axes
                .iter()
                .filter_map(|it| it.curve.iter().rfind(|it| it.tau < 1.2).or(it.curve.first()));
            let deviation =
                near_a_second.map(|it| (it.variance * it.tau.min(1.0)).sqrt()).fold(0.0, f64::max);
            let units = if sensor == Sensor::Gyro {
                "degrees or counts, not rad/s"
            } else {
                "mg or counts, not m/s2"
            };
            if deviation > limit || (sensor == Sensor::Gyro && resting.xyz().amax() > MAX_BIAS) {
                warnings.push(format!(
                    "the {} reads too much for a sensor at rest; it was moving, or is in {units}",
                    sensor.name()
                ));
            }
        }
        let gravity = resting.fixed_rows::<3>(3).norm();
        if stream.has_accel && !(0.75..1.25).contains(&(gravity / STANDARD_GRAVITY)) {
            let cause = if (0.7..1.3).contains(&gravity) {
                "it is probably in g"
            } else {
                "check its units"
            };
            warnings.push(format!(
                "the accelerometer reads {gravity:.2} at rest, where gravity is 9.8 m/s2; {cause}"
            ));
        }
        warnings
    }

    pub fn kalibr_yaml(&self) -> Result<String> {
        let both = self.noise.gyro.zip(self.noise.accel);
        let (gyro, accel) = both.context(
            "a Kalibr file needs the noise of both gyro and accelerometer; record ax,ay,az too",
        )?;
        let doubts =
            self.undetermined.iter().map(|text| format!("# upper bound used for {text}\n"));
        let warnings = self.warnings.iter().map(|text| format!("# warning: {text}\n"));
        // The numbers are plain decimals, because YAML 1.1 reads some forms with an exponent as
        // text.
        Ok(format!(
            "# Each triad's worst axis, at rest. The random walks also cover the flicker floor.\n{}\
             accelerometer_noise_density: {:.12}  # m/s^2/sqrt(Hz)\n\
             accelerometer_random_walk: {:.12}  # m/s^3/sqrt(Hz)\n\
             gyroscope_noise_density: {:.12}  # rad/s/sqrt(Hz)\n\
             gyroscope_random_walk: {:.12}  # rad/s^2/sqrt(Hz)\n\
             rostopic: /imu0\n\
             update_rate: {:.2}  # Hz\n",
            doubts.chain(warnings).collect::<String>(),
            accel.density,
            accel.bias_walk,
            gyro.density,
            gyro.bias_walk,
            self.usage.rate_hz
        ))
    }
}
