//! A transfer alignment's result, as a report and as the slave's calibration.

use nalgebra::{Matrix3, Vector3};
use serde::Serialize;

use super::file::{Findings, Placement};
use super::outcome::{AXES, Outcome, cells_with_sd};
use super::triad::Triad;
use crate::earth::STANDARD_GRAVITY;
use crate::fusion::transfer::{Estimates, State, Status};
use crate::report::{Page, Plot, Table, rounded, with_sd};

/// A warning is given if more than this share of the master's solutions is rejected.
const USUAL_REJECTED_SHARE: f64 = 0.01;

/// How far the slave was from the master some time after it lost it, and its own sigmas for that.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Drift {
    pub after_s: f64,
    pub position_m: f64,
    pub position_sd_m: f64,
    pub velocity_m_s: f64,
    pub velocity_sd_m_s: f64,
    pub attitude_deg: f64,
    pub attitude_sd_deg: f64,
}

#[derive(Serialize)]
pub struct Alignment {
    /// The aligner's status. Its estimates have been moved out, into the next field.
    #[serde(flatten)]
    status: Status,
    #[serde(flatten)]
    estimates: Estimates,
    undetermined: Vec<String>,
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drift: Vec<Drift>,
    /// Seconds from the start, and the estimates then.
    #[serde(skip)]
    pub history: Vec<(f64, Estimates)>,
}

/// Values and their sigmas.
type Triple = (Vector3<f64>, Vector3<f64>);
/// A label with its unit, and the triple in that unit.
type Quantity = (&'static str, fn(&Estimates) -> Option<Triple>);

const QUANTITIES: [Quantity; 6] = {
    const DEG_H: f64 = 3600.0 * 180.0 / std::f64::consts::PI;
    const MG: f64 = 1e3 / STANDARD_GRAVITY;
    [
        ("mounting, deg", |it| Some((it.mounting_deg, it.mounting_sd_deg))),
        ("lever arm, m", |it| Some((it.lever_arm_m, it.lever_arm_sd_m?))),
        ("gyro bias, deg/h", |it| Some((it.gyro_bias * DEG_H, it.gyro_bias_sd * DEG_H))),
        ("gyro scale, ppm", |it| Some((it.gyro_scale_ppm, it.gyro_scale_sd_ppm))),
        ("accel bias, mg", |it| Some((it.accel_bias * MG, it.accel_bias_sd * MG))),
        ("accel scale, ppm", |it| Some((it.accel_scale_ppm, it.accel_scale_sd_ppm))),
    ]
};

impl Alignment {
    /// Fails, with the reason, if the alignment has not begun.
    pub fn new(mut status: Status) -> anyhow::Result<Self> {
        let Some(estimates) = status.estimates.take() else {
            let why =
                status.reason.or(status.manoeuvre.map(|it| format!("too little motion: {it}")));
            anyhow::bail!("not aligned: {}", why.unwrap_or_default());
        };
        let applied = ["mounting", "gyro bias", "gyro scale", "accel bias", "accel scale"];
        let undetermined = applied.into_iter().filter_map(|quantity| {
            let axes = estimates.unobserved_axes(quantity);
            (!axes.is_empty()).then(|| format!("{quantity} {axes}"))
        });
        let (rejected, restarts) = (status.rejected, status.restarts);
        let warnings = [
            (rejected as f64 > USUAL_REJECTED_SHARE * status.matched as f64).then(|| {
                format!("{rejected} of the master's samples jumped: check the master and the mount")
            }),
            (restarts > 0)
                .then(|| "the two disagreed for long, so the alignment began again".into()),
        ];
        Ok(Self {
            undetermined: undetermined.collect(),
            warnings: warnings.into_iter().flatten().collect(),
            status,
            estimates,
            drift: Vec::new(),
            history: Vec::new(),
        })
    }

    fn plots(&self) -> impl Iterator<Item = Plot> {
        QUANTITIES.into_iter().filter(|_| !self.history.is_empty()).flat_map(|(label, read)| {
            let lines = |title: String, pick: fn(Triple) -> Vector3<f64>| {
                let plot = Plot::new(title, "seconds", label);
                AXES.into_iter().enumerate().fold(plot, |plot, (axis, name)| {
                    let points = self.history.iter();
                    plot.line(name, points.filter_map(|(t, it)| Some((*t, pick(read(it)?)[axis]))))
                })
            };
            let both = [
                lines(format!("Estimate of {label}"), |(value, _)| value),
                lines(format!("Sigma of {label}"), |(_, sd)| sd).log_log(),
            ];
            read(&self.estimates).map(|_| both).into_iter().flatten()
        })
    }

    fn drift_table(&self) -> Table {
        let mut table =
            Table::new(["error (sigma)", "position, m", "velocity, m/s", "attitude, deg"]);
        for it in &self.drift {
            let pairs = [
                (it.position_m, it.position_sd_m),
                (it.velocity_m_s, it.velocity_sd_m_s),
                (it.attitude_deg, it.attitude_sd_deg),
            ];
            let cells = pairs.map(|(error, sd)| format!("{} ({})", rounded(error), rounded(sd)));
            table.row(format!("after {:.0} s", it.after_s), cells);
        }
        table
    }
}

impl Outcome for Alignment {
    const TITLE: &str = "Transfer alignment";

    fn findings(&self) -> Findings {
        let it = &self.estimates;
        let triad = |matrix: &[f64; 9], sd: &[f64; 9], bias| {
            Some(Triad::new((Matrix3::from_row_slice(matrix), Matrix3::from_row_slice(sd)), bias))
        };
        Findings {
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            gyro: triad(&it.gyro_matrix, &it.gyro_matrix_sd, (it.gyro_bias, it.gyro_bias_sd)),
            accel: triad(&it.accel_matrix, &it.accel_matrix_sd, (it.accel_bias, it.accel_bias_sd)),
            reference: it.delay_sd_s.map(|time_offset_sd_s| Placement {
                time_offset_s: it.delay_s,
                time_offset_sd_s,
                skew_ppm: 0.0,
                skew_sd_ppm: 0.0,
                lever_arm_m: Some(it.lever_arm_m),
                lever_arm_sd_m: it.lever_arm_sd_m,
            }),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let (it, sd) = (&self.estimates, rounded(self.estimates.mounting_sd_deg.max()));
        let extent = if it.shows_mounting() { "Aligned" } else { "Partly aligned" };
        let mut page =
            Page::new(Self::TITLE, format!("{extent}: mounting to {sd} deg (one sigma)."));
        page.caveats("undetermined", &self.undetermined).caveats("warning", &self.warnings);
        let dropped = self.status.state == State::Coasting && !self.drift.is_empty();
        page.caveats("at the end", if dropped { &[] } else { self.status.reason.as_slice() });
        page.caveats("needed", self.status.manoeuvre.as_slice());
        let mut table = Table::new(["", "x", "y", "z"]);
        for (label, read) in QUANTITIES {
            read(it).into_iter().for_each(|(value, sd)| table.row(label, cells_with_sd(value, sd)));
        }
        page.heading("The slave").table(table);
        if let Some(sd) = it.delay_sd_s {
            let delay = with_sd(it.delay_s * 1e3, sd * 1e3);
            page.paragraph(format!(
                "The master's stamps are later than the slave's by {delay} ms."
            ));
        }
        if !self.drift.is_empty() {
            page.heading("Drift without the master").table(self.drift_table());
        }
        if !self.history.is_empty() {
            page.heading("Over time").plots(self.plots());
        }
        page
    }
}
