//! The recent readings, through which the estimate is integrated back to the time of a late fix.

use std::collections::VecDeque;

use nalgebra::{SMatrix, SVector, Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::dynamics::{Change, Interval, NominalState, STATES, TransitionSum};
use super::geometry::{Geometry, ProjectedReading};
use super::tuning::{HISTORY_SECONDS, STEP_RADIANS, STEP_SECONDS};
use crate::earth::LocalEarth;
use crate::mechanization::tuning::MAX_BUFFERED_SAMPLES;
use crate::time::Monotonic;

/// Consecutive readings in one geometry, newest first. Only their first six components are stored,
/// because the surplus does not drive the state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReadingHistory(VecDeque<(Monotonic, Vector6<f64>)>);

/// The estimate at an earlier instant.
pub struct PastState {
    pub nominal: NominalState,
    /// The state's time derivative at that instant. See [`NominalState::derivative`].
    pub derivative: SVector<f64, 12>,
    /// The transition from the present errors to that instant's, minus the identity.
    change: Change,
}

impl PastState {
    /// Converts a Jacobian by the errors at that instant into one by the present errors.
    pub fn by_present_errors(&self, then: &SMatrix<f64, 3, STATES>) -> SMatrix<f64, 3, STATES> {
        let mut now = *then;
        let mut driving = now.fixed_columns_mut::<18>(0);
        driving += then.fixed_columns::<12>(0) * self.change;
        now
    }
}

fn padded(part: &Vector6<f64>) -> ProjectedReading {
    part.fixed_resize(0.0)
}

impl ReadingHistory {
    pub fn push(&mut self, time: Monotonic, reading: &ProjectedReading) {
        self.0.truncate(MAX_BUFFERED_SAMPLES - 1);
        self.0.push_front((time, reading.fixed_rows::<6>(0).into()));
        while self.seconds() > HISTORY_SECONDS {
            self.0.pop_back();
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The readings, each with its age in seconds relative to the newest.
    fn aged(&self) -> impl Iterator<Item = (f64, &Vector6<f64>)> {
        self.0.iter().map(|(time, reading)| (self.0[0].0.seconds_since(*time), reading))
    }

    fn seconds(&self) -> f64 {
        self.0.front().zip(self.0.back()).map_or(0.0, |(new, old)| new.0.seconds_since(old.0))
    }

    /// The second derivative of the newest three readings.
    pub fn curvature(&self) -> ProjectedReading {
        let mut readings = self.aged();
        let [Some(a), Some(b), Some(c)] = [(); 3].map(|()| readings.next()) else {
            return ProjectedReading::zeros();
        };
        padded(&(((a.1 - b.1) / b.0 - (b.1 - c.1) / (c.0 - b.0)) * (2.0 / c.0)))
    }

    /// Whether the history covers this instant. The oldest reading may be extended back by one
    /// filter step.
    pub fn reaches(&self, seconds_ago: f64) -> bool {
        !self.0.is_empty() && seconds_ago <= self.seconds() + STEP_SECONDS
    }

    /// The mean reading within one filter step on each side of an instant, which smooths vibration.
    pub fn mean_around(&self, seconds_ago: f64, rate: &Vector3<f64>) -> ProjectedReading {
        let reach = STEP_SECONDS.min(STEP_RADIANS / rate.norm());
        let centre = seconds_ago.clamp(0.0, self.seconds());
        let nearest = self.aged().map(|(age, _)| (age - centre).abs()).fold(f64::MAX, f64::min);
        let near = self.aged().filter(|(age, _)| (age - centre).abs() <= nearest.max(reach));
        let (sum, count) = near.fold((Vector6::zeros(), 0.0), |(sum, n), it| (sum + it.1, n + 1.0));
        padded(&(sum / f64::max(count, 1.0)))
    }

    /// The intervals that lead from the newest reading back to an instant. If `seconds_ago` is
    /// negative, the newest reading is held forwards.
    pub fn back_to(&self, seconds_ago: f64) -> Vec<Interval> {
        let (mut intervals, mut readings) = (Vec::new(), self.aged());
        let Some((mut reached, mut from)) = readings.next().map(|(age, it)| (age, padded(it)))
        else {
            return intervals;
        };
        for (age, reading) in readings {
            if reached >= seconds_ago {
                break;
            }
            let end = age.min(seconds_ago);
            let to = from.lerp(&padded(reading), (end - reached) / (age - reached));
            intervals.push(Interval::straight(from, to, reached - end));
            (reached, from) = (end, to);
        }
        if reached != seconds_ago {
            intervals.push(Interval::straight(from, from, reached - seconds_ago));
        }
        intervals
    }

    /// Integrates the state back by `seconds_ago`. `denoise` removes the noise from a reading that
    /// is a mean over the given number of seconds.
    pub fn look_back(
        &self,
        mut nominal: NominalState,
        geometry: &Geometry,
        earth: &LocalEarth,
        seconds_ago: f64,
        denoise: impl Fn(&ProjectedReading, f64) -> ProjectedReading,
    ) -> PastState {
        let (mut change, mut step) = (Change::zeros(), TransitionSum::default());
        // The derivative serves as the latency's Jacobian, which must be free of noise. So it comes
        // from a second copy of the state, integrated with denoised readings.
        let (mut denoised, intervals) = (nominal, self.back_to(seconds_ago));
        for (index, interval) in intervals.iter().enumerate() {
            nominal.advance(geometry, Some(earth), interval, &mut step);
            let [from, to] = [interval.from, interval.to].map(|it| denoise(&it, interval.dt.abs()));
            let denoised_interval = Interval::straight(from, to, interval.dt);
            denoised.advance(
                geometry,
                Some(earth),
                &denoised_interval,
                &mut TransitionSum::default(),
            );
            if step.is_full() || index + 1 == intervals.len() {
                let further = std::mem::take(&mut step).change();
                change += further + further.fixed_columns::<12>(0) * change;
            }
        }
        let reading = denoise(&self.mean_around(seconds_ago, &nominal.rate), STEP_SECONDS);
        PastState { nominal, derivative: denoised.derivative(geometry, earth, &reading), change }
    }
}
