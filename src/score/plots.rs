//! A comparison's plots.

use super::comparison::Comparison;
use super::errors::QUANTITIES;
use crate::report::{Page, Plot};

impl Comparison {
    /// The solution's track, in metres east and north.
    pub fn track(&self) -> impl Iterator<Item = (f64, f64)> {
        self.tracks[0].iter().map(|point| (point.x, point.y))
    }

    pub fn true_track(&self) -> impl Iterator<Item = (f64, f64)> {
        self.tracks[1].iter().map(|point| (point.x, point.y))
    }

    /// Adds the plots to a page, whose legends call the truth by the name `truth`.
    pub fn add_plots(&self, page: &mut Page, truth: &str) {
        if !self.tracks[0].is_empty() {
            let plot = Plot::new("Track", "east, m", "north, m").equal_axes();
            page.plot(plot.guide_path(truth, self.true_track()).path("solution", self.track()));
        }
        let compared = QUANTITIES.iter().zip(&self.errors).filter(|(_, series)| !series.is_empty());
        for ((_, name, unit), series) in compared {
            let band = series.iter().filter_map(|(t, _, sd)| Some((t, 0.0, 3.0 * sd?)));
            let plot = Plot::new(format!("Error, {name}"), "time, s", *unit).line(
                &format!("solution less {truth}"),
                series.iter().map(|(t, error, _)| (t, error)),
            );
            page.plot(plot.band("±3σ", band));
        }
    }
}
