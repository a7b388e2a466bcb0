//! The alignment's status, for `navctl status`, JSON and D-Bus.

use std::fmt;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::estimates::Estimates;
use super::settings::{Matching, Method};
use crate::earth::STANDARD_GRAVITY;

const COLUMNS: usize = 80;

/// The stage that the alignment has reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// The master or the slave is not giving usable data.
    Waiting,
    /// The coarse mounting is still being sought.
    Searching,
    /// The mounting is not yet observed about every axis.
    Aligning,
    /// The mounting is observed about every axis.
    Aligned,
    /// The master has jumped, and the slave navigates without it for now.
    Rejecting,
    /// The master is missing, and the slave navigates on.
    Coasting,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Searching => "searching",
            Self::Aligning => "aligning",
            Self::Aligned => "aligned",
            Self::Rejecting => "rejecting",
            Self::Coasting => "coasting",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub state: State,
    /// The slave sensor's name, if it has one.
    pub slave: Option<String>,
    /// What is wrong, if anything.
    pub reason: Option<String>,
    /// Advice on the motion that would reveal more states.
    pub manoeuvre: Option<String>,
    pub method: Method,
    #[serde(rename = "match")]
    pub matching: Matching,
    /// How many of the master's samples were fused, after thinning.
    pub matched: u64,
    /// How many of them failed the gate.
    pub rejected: u64,
    /// How often the alignment has started again from nothing.
    pub restarts: u64,
    #[serde(flatten)]
    pub estimates: Option<Estimates>,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![format!("Transfer   {}", self.state.name())];
        if let Some(it) = &self.estimates {
            let (seen, all) = (it.observed.len(), it.observed.len() + it.unobserved.len());
            lines[0] += &format!(", {seen} of {all} states observed");
            if let Some(sd) = it.delay_sd_s {
                lines[0] += &format!("; delay {:.1} ±{:.1} ms", it.delay_s * 1e3, sd * 1e3);
            }
            let mounting = triple(it.mounting_deg, it.mounting_sd_deg, 2);
            let lever = it.lever_arm_sd_m.map(|sd| triple(it.lever_arm_m, sd, 2));
            let lever = lever.map(|text| format!("; lever {text} m")).unwrap_or_default();
            lines.push(format!("  mounting {mounting} deg{lever}"));
            let (deg, mg) = (1f64.to_degrees(), 1e3 / STANDARD_GRAVITY);
            let gyro = triple(it.gyro_bias * deg, it.gyro_bias_sd * deg, 3);
            let accel = triple(it.accel_bias * mg, it.accel_bias_sd * mg, 1);
            lines.push(format!("  bias {gyro} deg/s; {accel} mg"));
            lines.extend(unobserved(it));
        }
        lines.extend(self.reason.iter().map(|reason| format!("  {reason}")));
        lines.extend(self.manoeuvre.iter().map(|manoeuvre| format!("  needed: {manoeuvre}")));
        let fitted: Vec<String> =
            lines.iter().map(|it| it.chars().take(COLUMNS).collect()).collect();
        f.write_str(&fitted.join("\n"))
    }
}

/// Formats three values, followed by the largest of their sigmas.
fn triple(values: Vector3<f64>, sd: Vector3<f64>, decimals: usize) -> String {
    let [x, y, z, sd] =
        [values.x, values.y, values.z, sd.max()].map(|it| format!("{it:.decimals$}"));
    format!("{x} {y} {z} ±{sd}")
}

/// The line that lists the unobserved states, cut short if they do not all fit.
fn unobserved(estimates: &Estimates) -> Option<String> {
    let quantities =
        ["mounting", "lever arm", "gyro bias", "gyro scale", "accel bias", "accel scale"];
    let delay = estimates.unobserved.iter().filter(|name| *name == "delay").cloned();
    let with_axes = quantities.into_iter().filter_map(|quantity| {
        let axes = estimates.unobserved_axes(quantity);
        (!axes.is_empty()).then(|| format!("{quantity} {axes}"))
    });
    let mut names = with_axes.chain(delay);
    let mut line = format!("  not observed: {}", names.next()?);
    for name in names {
        if line.len() + name.len() + ", , ...".len() > COLUMNS {
            return Some(line + ", ...");
        }
        line += &format!(", {name}");
    }
    Some(line)
}
