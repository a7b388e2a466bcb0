//! The array's status, for `navctl status` and D-Bus.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::dynamics::RATE;
use super::navigator::Navigator;
use crate::output::rounding::rounded;
use crate::output::solution::Mode;
use crate::tuning::SILENCE_SECONDS;

const COLUMNS: usize = 80;

/// What the navigator is able to do at present.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// It is waiting for samples, or for a fix.
    Waiting,
    /// The fixes give a heading, but the filter has not yet fitted enough of them to be published.
    Starting,
    Navigating,
    /// The fixes have stopped.
    Coasting,
    /// The fixes give no heading.
    Unaided,
    /// The channels that work cannot determine the motion.
    Blind,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Starting => "starting",
            Self::Navigating => "navigating",
            Self::Coasting => "coasting",
            Self::Unaided => "unaided",
            Self::Blind => "blind",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub state: State,
    pub channels: u64,
    /// Each dead channel with its failure, such as "a3 frozen".
    pub dead_channels: Vec<String>,
    /// The axes that the working channels sense poorly, such as "rotation about x".
    pub weak_axes: Vec<String>,
    pub attitude_observable: bool,
    /// The rate's sigmas about x, y and z, or `None` if the solution's rate is not known.
    pub rate_sd_deg_s: Option<[f64; 3]>,
}

impl Navigator {
    pub fn status(&self) -> Status {
        let blind = self.preprocessor.geometry.is_err() || self.preprocessor.wrong_count.is_some();
        let has_headings = self.has_headings();
        let state = match self.published.map_or(Mode::Levelling, |it| it.mode) {
            _ if blind => State::Blind,
            Mode::Levelling => State::Waiting,
            Mode::Coasting => State::Coasting,
            _ if !has_headings => State::Unaided,
            Mode::Navigating => State::Navigating,
            _ => State::Starting,
        };
        let variance = self.published.and_then(|solution| match solution.body_to_ned {
            Some(_) => Some(self.aiding.as_ref()?.rate_variance(self.filter.as_ref()?)),
            None => Some(self.rate_only_filter(solution.time)?.kalman.variance(RATE)),
        });
        let dead = self.preprocessor.channels.dead();
        let weak = self.preprocessor.geometry.iter().flat_map(|it| it.weak_axes());
        Status {
            state,
            channels: self.settings.geometry.channels() as u64,
            dead_channels: dead
                .map(|(index, it)| format!("a{} {}", index + 1, it.name()))
                .collect(),
            weak_axes: weak.map(str::to_owned).collect(),
            attitude_observable: has_headings && !blind,
            rate_sd_deg_s: variance.map(|it| it.map(|it| it.max(0.0).sqrt().to_degrees()).into()),
        }
    }

    /// Whether a recent fix has given a heading.
    fn has_headings(&self) -> bool {
        let times = self.published.zip(self.heading_at);
        times.is_some_and(|(now, then)| now.gnss_time.seconds_since(then) < SILENCE_SECONDS)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let working = self.channels.saturating_sub(self.dead_channels.len() as u64);
        let not = if self.attitude_observable { "" } else { "not " };
        let (state, channels) = (self.state.name(), self.channels);
        writeln!(
            f,
            "Array      {state}, {working} of {channels} channels, attitude {not}observable"
        )?;
        match self.rate_sd_deg_s {
            Some(sd) => writeln!(f, "  rate     ±{} deg/s", sd.map(rounded).join(" ±"))?,
            None => writeln!(f, "  rate     not known")?,
        }
        for (label, items) in [("dead", &self.dead_channels), ("weak", &self.weak_axes)] {
            let line = |shown: usize| match items.len() - shown {
                0 => format!("  {label:9}{}", items.join(", ")),
                more => format!("  {label:9}{} and {more} more", items[..shown].join(", ")),
            };
            if let Some(line) = (1..=items.len()).rev().map(line).find(|it| it.len() <= COLUMNS) {
                writeln!(f, "{line}")?;
            }
        }
        Ok(())
    }
}
