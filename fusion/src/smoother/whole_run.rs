//! Navigates a whole recording forwards, and then backwards.

use super::backward_pass::BackwardPass;
use crate::measurement::Measurement;
use crate::navigator::Navigator;
use crate::output::diagnostics::Diagnostics;
use crate::output::solution::{Solution, time_has_stepped_back};
use crate::output::status::Status;
use crate::settings::Settings;

/// Navigates a recording so that each solution uses all measurements, the later ones too.
///
/// That bridges outages from both ends, and drops a jump of the fixes that later returns. Its memory
/// grows with the length of the recording.
#[derive(Debug)]
pub struct Smoother {
    navigator: Navigator,
    pass: BackwardPass,
    /// A pass needs its solutions in order of time, so a new one begins when the time steps back.
    earlier_passes: Vec<BackwardPass>,
}

impl Smoother {
    /// The settings are those of a [`Navigator`].
    pub fn new(settings: Settings) -> Self {
        let navigator = Navigator::new(Settings { keeps_forward_log: true, ..settings });
        Self { navigator, pass: BackwardPass::default(), earlier_passes: Vec::new() }
    }

    /// Takes in a measurement as [`Navigator::push`] does, and returns the same unsmoothed solution.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Solution> {
        let solution = self.navigator.push(measurement)?;
        if self.pass.latest_time().is_some_and(|it| time_has_stepped_back(it, solution.time)) {
            self.earlier_passes.push(std::mem::take(&mut self.pass));
        }
        self.pass.push(&solution);
        self.navigator.forward_log().inspect(|log| self.pass.follow(log));
        Some(solution)
    }

    /// How navigation is going so far.
    pub fn status(&self) -> Status {
        self.navigator.status()
    }

    /// A smoothed solution for each IMU sample, in order. Up to two seconds of them stay as they
    /// were at the end, beside a gap in the samples, and before the heading is searched for afresh.
    pub fn finish(self) -> impl Iterator<Item = Solution> {
        let passes = self.earlier_passes.into_iter().chain([self.pass]);
        passes.flat_map(BackwardPass::finish).map(|(_, solution)| solution)
    }
}
