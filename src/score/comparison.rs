//! Pairs each instant of a truth with the solution at that time. Both stream in, roughly in step.

use std::collections::VecDeque;

use nalgebra::Vector2;

use super::errors::Errors;
use super::pose::Pose;
use super::series::Series;
use super::tally::Scores;
use crate::earth::Geodetic;
use crate::time::Monotonic;

/// Solutions are kept for this many seconds, so that a truth that comes late can still be compared.
const KEPT_SECONDS: f64 = 3.0;
/// A solution is not interpolated across a gap of more than this many seconds, which just admits
/// one row a second.
const MAX_INTERVAL: f64 = 1.05;
const MAX_WAITING: usize = 1 << 20;

#[derive(Default)]
pub struct Comparison {
    recent: VecDeque<Pose>,
    waiting: VecDeque<Pose>,
    pub scores: Scores,
    /// The time of the first solution.
    pub(super) start: Option<Monotonic>,
    origin: Option<Geodetic>,
    /// The solution's track and the truth's, in metres east and north.
    pub(super) tracks: [Series<Vector2<f64>>; 2],
    /// For each quantity: the time in seconds, the error, and its sigma.
    pub(super) errors: [Series<(f64, f64, Option<f64>)>; 9],
}

impl Comparison {
    pub fn push_truth(&mut self, truth: Pose) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(truth);
    }

    /// Calls `visit` for each truth that can now be compared.
    pub fn push_solution(&mut self, solution: Pose, mut visit: impl FnMut(&Errors)) {
        let start = *self.start.get_or_insert(solution.time);
        self.trace(0, &solution);
        while self
            .recent
            .front()
            .is_some_and(|old| solution.time.seconds_since(old.time) > KEPT_SECONDS)
        {
            self.recent.pop_front();
        }
        self.recent.push_back(solution);
        while self.waiting.front().is_some_and(|truth| truth.time <= solution.time) {
            let Some(truth) = self.waiting.pop_front() else { break };
            let Some(then) = self.solution_at(truth.time) else { continue };
            let errors = Errors::between(&then, &truth);
            self.trace(1, &truth);
            self.scores.add(&errors);
            for (series, axis) in self.errors.iter_mut().zip(errors.axes) {
                axis.inspect(|&(error, sd)| {
                    series.push(error.abs(), (truth.time.seconds_since(start), error, sd))
                });
            }
            visit(&errors);
        }
    }

    fn solution_at(&self, time: Monotonic) -> Option<Pose> {
        let next = self.recent.partition_point(|pose| pose.time < time);
        let later = self.recent.get(next)?;
        if later.time == time {
            return Some(*later);
        }
        let earlier = self.recent.get(next.checked_sub(1)?)?;
        (later.time.seconds_since(earlier.time) <= MAX_INTERVAL)
            .then(|| earlier.towards(later, time))
    }

    fn trace(&mut self, track: usize, pose: &Pose) {
        if let Some(position) = pose.position {
            let origin = self.origin.get_or_insert(position.value);
            self.tracks[track].push(0.0, position.value.ned_from(origin).yx());
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::earth::from_euler_zyx;
    use crate::fusion::Estimate;

    /// Eastwards over the date line at 10 m/s, and yawing through south.
    fn pose(t: f64, north_m: f64, yaw_error: f64) -> Pose {
        let position = Geodetic::from_degrees(10.0, 179.9999, 0.0).moved(&Vector3::new(
            north_m,
            10.0 * t,
            0.0,
        ));
        let attitude = from_euler_zyx(&Vector3::new(0.0, 0.0, 3.0 + 0.1 * t + yaw_error));
        Pose {
            time: Monotonic::from_seconds(t),
            position: Some(Estimate::new(position, Vector3::repeat(0.5))),
            body_to_ned: Some(Estimate::new(attitude, Vector3::repeat(0.01))),
            heading_known: true,
            tilt_known: true,
            ..Pose::default()
        }
    }

    #[test]
    fn errors_are_taken_at_the_truths_times_and_never_across_a_gap() {
        let (mut comparison, mut compared) = (Comparison::default(), 0);
        (0..10).for_each(|second| comparison.push_truth(pose(f64::from(second) + 0.03, 0.0, 0.0)));
        for t in (0..100).map(|tenth| f64::from(tenth) / 10.0).filter(|t| !(4.5..6.5).contains(t)) {
            comparison.push_solution(pose(t, 2.0, 0.02), |_| compared += 1);
        }
        let scores = &comparison.scores;
        assert_eq!(compared, 8);
        assert!((scores.horizontal_m.rms().unwrap() - 2.0).abs() < 1e-4);
        assert!((scores.attitude_deg.max().unwrap() - 0.02f64.to_degrees()).abs() < 1e-6);
        assert_eq!(
            [0, 1, 2, 8].map(|axis| scores.axes[axis].within_3_sd()),
            [Some(0.0), Some(1.0), None, Some(1.0)]
        );
    }
}
