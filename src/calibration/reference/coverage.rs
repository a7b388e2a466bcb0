//! How well a motion has exercised each axis, and what it should do next.

use serde::Serialize;

use crate::calibration::outcome::AXES;
use crate::measurement::ImuSample;

/// Turning counts only above this many rad/s, which is 30 deg/s.
const BRISK_RATE: f64 = 0.52;
/// An axis points up or down if it is within 45° of the vertical, whose cosine this is.
const UPRIGHT_COSINE: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// One sample counts for at most this many seconds, so that a gap is not counted as motion.
const MAX_SAMPLE_S: f64 = 0.25;
/// The seconds of turning that are enough, for each axis and direction.
const ENOUGH_TURNING_S: f64 = 8.0;
/// The seconds of pointing that are enough, for each axis and direction.
const ENOUGH_POINTING_S: f64 = 3.0;

/// How long each of the reference's axes was exercised, in seconds.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Coverage {
    /// The time spent turning briskly about each axis, forwards and backwards.
    pub turning_s: [[f64; 2]; 3],
    /// The time spent with each axis pointing up, and down. `None` without an accelerometer.
    pub pointing_s: Option<[[f64; 2]; 3]>,
    /// The time spent turning briskly about any axis.
    pub moving_s: f64,
}

impl Coverage {
    pub const COLUMNS: [&str; 4] = ["turned +", "turned -", "pointed up", "pointed down"];

    pub fn of(samples: &[ImuSample]) -> Self {
        let mut coverage = Self::default();
        for pair in samples.windows(2) {
            let seconds = pair[1].time.seconds_since(pair[0].time).clamp(0.0, MAX_SAMPLE_S);
            let count = |tally: &mut [[f64; 2]; 3], values: &[f64], least: f64| {
                for (ways, value) in tally.iter_mut().zip(values).filter(|it| it.1.abs() > least) {
                    ways[usize::from(*value < 0.0)] += seconds;
                }
            };
            let ImuSample { gyro, accel, .. } = pair[1];
            count(&mut coverage.turning_s, gyro.as_slice(), BRISK_RATE);
            if let Some(force) = accel {
                let tally = coverage.pointing_s.get_or_insert_default();
                count(tally, force.as_slice(), UPRIGHT_COSINE * force.norm());
            }
            coverage.moving_s += if gyro.amax() > BRISK_RATE { seconds } else { 0.0 };
        }
        coverage
    }

    /// Under each of `COLUMNS`: the seconds, and their share of what is enough.
    pub fn cells(&self, axis: usize) -> Vec<(f64, f64)> {
        let turning = self.turning_s[axis].map(|seconds| (seconds, seconds / ENOUGH_TURNING_S));
        let pointing = self.pointing_s.map(|it| it[axis].map(|s| (s, s / ENOUGH_POINTING_S)));
        turning.into_iter().chain(pointing.into_iter().flatten()).collect()
    }

    pub fn is_complete(&self) -> bool {
        (0..3).flat_map(|axis| self.cells(axis)).all(|(_, share)| share >= 1.0)
    }

    /// Advises the motion that is most lacking.
    pub fn advice(&self) -> String {
        let cells = (0..3).flat_map(|axis| {
            let shares = self.cells(axis).into_iter().map(|(_, share)| share);
            shares.enumerate().map(move |(column, share)| (share, column, AXES[axis]))
        });
        match cells.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))) {
            Some((..1.0, 0 | 1, axis)) => format!("turn back and forth about the {axis} axis"),
            Some((..1.0, 2, axis)) => format!("point the {axis} axis up, and rock the rig"),
            Some((..1.0, _, axis)) => format!("point the {axis} axis down, and rock the rig"),
            _ => "keep tumbling the rig, briskly and irregularly".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::time::Monotonic;

    #[test]
    fn following_the_advice_covers_every_axis() {
        let (mut samples, mut heard) = (Vec::new(), Vec::new());
        for _ in 0..7 {
            let advice = Coverage::of(&samples).advice();
            let named = AXES.iter().position(|axis| advice.contains(&format!("the {axis} axis")));
            let Some(axis) = named.map(|axis| Vector3::ith(axis, 1.0)) else { break };
            let up = if advice.contains("axis up") { axis } else { -axis };
            for i in 0..400 {
                let rate = if advice.starts_with("turn") { axis } else { Vector3::zeros() };
                let (time, way) =
                    (Monotonic::from_seconds(samples.len() as f64 * 0.05), 1 - i % 2 * 2);
                samples.push(ImuSample::new(time, rate * f64::from(way), Some(up * 9.8)));
            }
            heard.push(advice);
        }
        assert_eq!(heard.len(), 6, "three turns, and three axes pointed up: {heard:?}");
        assert!(Coverage::of(&samples).advice().starts_with("keep tumbling"));
    }
}
