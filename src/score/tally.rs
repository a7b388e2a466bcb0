//! Running statistics of errors.

use serde::Serialize;
use serde::ser::SerializeMap;

use super::errors::{Errors, QUANTITIES};
use crate::report::{Table, rounded};

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    count: u64,
    squares: f64,
    max: f64,
    /// How many of the errors came with a sigma.
    judged: u64,
    within: u64,
    squared_sigmas: f64,
}

impl Tally {
    pub fn add(&mut self, error: f64, sd: Option<f64>) {
        self.count += 1;
        self.squares += error * error;
        self.max = self.max.max(error.abs());
        if let Some(sigmas) = sd.filter(|&sd| sd > 0.0).map(|sd| error.abs() / sd) {
            self.judged += 1;
            self.within += u64::from(sigmas <= 3.0);
            self.squared_sigmas += sigmas * sigmas;
        }
    }

    pub fn rms(&self) -> Option<f64> {
        (self.count > 0).then(|| (self.squares / self.count as f64).sqrt())
    }

    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }

    /// The share of the errors with a sigma that lie within three sigmas.
    pub fn within_3_sd(&self) -> Option<f64> {
        (self.judged > 0).then(|| self.within as f64 / self.judged as f64)
    }

    pub fn rms_in_sd(&self) -> Option<f64> {
        (self.judged > 0).then(|| (self.squared_sigmas / self.judged as f64).sqrt())
    }
}

impl Serialize for Tally {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members = serializer.serialize_map(None)?;
        members.serialize_entry("count", &self.count)?;
        members.serialize_entry("rms", &self.rms())?;
        members.serialize_entry("max", &self.max())?;
        members.serialize_entry("within_3_sd", &self.within_3_sd())?;
        members.serialize_entry("rms_in_sd", &self.rms_in_sd())?;
        members.end()
    }
}

/// A tally for each quantity.
#[derive(Clone, Debug, Default)]
pub struct Scores {
    pub(super) axes: [Tally; QUANTITIES.len()],
    pub horizontal_m: Tally,
    /// The whole angle between the two attitudes.
    pub attitude_deg: Tally,
}

impl Scores {
    pub fn add(&mut self, errors: &Errors) {
        for (tally, axis) in self.axes.iter_mut().zip(errors.axes) {
            axis.inspect(|&(error, sd)| tally.add(error, sd));
        }
        errors.horizontal_m().inspect(|&metres| self.horizontal_m.add(metres, None));
        errors.attitude_deg.inspect(|&degrees| self.attitude_deg.add(degrees, None));
    }

    /// Each quantity's member, label and tally, if it was compared at all.
    fn compared(&self) -> impl Iterator<Item = (&'static str, String, &Tally)> {
        let axes = QUANTITIES.iter().zip(&self.axes);
        let axes =
            axes.map(|((member, name, unit), tally)| (*member, format!("{name}, {unit}"), tally));
        let wholes = [
            ("horizontal_m", "horizontal, m".into(), &self.horizontal_m),
            ("attitude_deg", "attitude, deg".into(), &self.attitude_deg),
        ];
        wholes.into_iter().chain(axes).filter(|(.., tally)| tally.count > 0)
    }

    pub fn is_empty(&self) -> bool {
        self.compared().next().is_none()
    }

    /// The share of all errors that lie within three of their sigmas.
    pub fn within_3_sd(&self) -> Option<f64> {
        let sum = |count: fn(&Tally) -> u64| self.axes.iter().map(count).sum::<u64>() as f64;
        Some(sum(|it| it.within) / sum(|it| it.judged)).filter(|share| share.is_finite())
    }

    pub fn table(&self) -> Table {
        let mut table = Table::new(["", "RMS", "worst", "within 3σ, %", "RMS in σ"]);
        for (_, label, tally) in self.compared() {
            let percent = tally.within_3_sd().map(|share| share * 100.0);
            let cells = [tally.rms(), tally.max(), percent, tally.rms_in_sd()];
            table.row(label, cells.map(|cell| cell.map_or("-".into(), rounded)));
        }
        table
    }
}

impl Serialize for Scores {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.compared().map(|(member, _, tally)| (member, tally)))
    }
}
