//! The results of one trial of the rotary scenario.

use serde::Serialize;

use super::trial::{Outcome, Trial};

pub const ROUTES: [&str; 2] = ["moored", "rectangle"];

/// One trial, summed up over its seeds.
#[derive(Serialize)]
pub struct Row {
    pub route: &'static str,
    pub way: &'static str,
    pub exact_gyros: bool,
    pub encoder_step_deg: f64,
    pub lag_s: f64,
    pub median_trmse_m: f64,
    pub worst_trmse_m: f64,
    pub paper_trmse_m: Option<f64>,
    /// The largest error at any time.
    pub peak_m: f64,
    /// The median, over the seeds, of the RMS error of the hull's attitude.
    pub hull_attitude_deg: f64,
    #[serde(skip)]
    pub trial: Trial,
    /// Each seed's outcome.
    #[serde(skip)]
    pub outcomes: Vec<Outcome>,
}
