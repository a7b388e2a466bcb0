//! The result of a magnetometer calibration, as JSON, a page and a calibration file.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;
use serde::Serialize;

use super::fit::Iron;
use super::readings::{FieldSample, Readings};
use crate::calibration::directions::{SphereCoverage, frame_about};
use crate::calibration::ellipsoid::unit;
use crate::calibration::file::Findings;
use crate::calibration::outcome::{
    AXES, Outcome, Unit, describe_triad, residual_sentence, verdict_page,
};
use crate::calibration::triad::Triad;
use crate::report::{Page, Plot, with_sd};

const MICROTESLA: Unit = Unit("µT", 1.0);
/// Each reading covers the directions within this many degrees of it.
const REACH_DEG: f64 = 15.0;
const HEADING_SECTORS: usize = 24;

/// After level turning, strengths and residuals are those of the horizontal part.
#[derive(Clone, Debug, Serialize)]
pub struct MagnetometerFit {
    pub mag: Triad,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
    pub field_ut: f64,
    /// The sigma of `field_ut`. It is zero if the user gave the field.
    pub field_sd_ut: f64,
    /// The axis of level turning, if the fit is two-dimensional.
    pub vertical: Option<Vector3<f64>>,
    pub coverage: SphereCoverage,
    /// The share of all headings that level turning saw.
    pub heading_coverage: Option<f64>,
    pub samples: usize,
    pub outliers: usize,
    pub noise_ut: f64,
    pub uncalibrated_rms_ut: f64,
    /// The RMS residual of each stretch of the recording, against a fit that did not use it.
    pub held_out_rms_ut: f64,
    pub checked_against_gyro: bool,
    pub turned_from_gyro_deg: Option<f64>,
    #[serde(skip)]
    plots: Vec<Plot>,
}

impl MagnetometerFit {
    pub(super) fn new(readings: &Readings, iron: &Iron) -> Self {
        let correct = iron.corrector();
        let those = |used: bool| {
            readings.kept.iter().zip(&iron.used).filter(move |it| *it.1 == used).map(|it| it.0)
        };
        let ways: Vec<_> = those(true).map(|it| unit(correct(&it.field))).collect();
        let coverage = SphereCoverage::of(&ways, REACH_DEG);
        let before = |it: &FieldSample| (it.t, iron.fitted_part(it.field).norm());
        let after = |it: &FieldSample| (it.t, iron.fitted_part(correct(&it.field)).norm());
        let squares: f64 = those(true).map(|it| (before(it).1 - iron.field).powi(2)).sum();

        let projection = |(i, j): (usize, usize)| {
            let circle = (0..=72).map(|step| (f64::from(step) * TAU / 72.0).sin_cos());
            let title = format!("The sphere along {}", AXES[3 - i - j]);
            Plot::new(title, format!("{}, µT", AXES[i]), format!("{}, µT", AXES[j]))
                .equal_axes()
                .dots(
                    "calibrated",
                    those(true).map(|it| correct(&it.field)).map(|it| (it[i], it[j])),
                )
                .dots("measured", those(true).map(|it| (it.field[i], it.field[j])))
                .guide("the field", circle.map(|(sin, cos)| (iron.field * cos, iron.field * sin)))
        };
        let mut plots = Vec::from([(0, 1), (0, 2), (1, 2)].map(projection));
        plots.push(coverage.plot("the field's direction", &ways));
        let what = if iron.vertical.is_some() { "Horizontal field" } else { "Field strength" };
        let strength = |title: &str| {
            Plot::new(format!("{what}, {title}"), "time, s", "µT")
                .dots("calibrated", those(true).map(after))
        };
        plots.push(strength("before and after").dots("measured", readings.kept.iter().map(before)));
        let close = strength("after")
            .note("It should be flat. A pattern means that the field was not steady.");
        let outliers = readings.kept.len() - ways.len();
        plots.push(if outliers > 0 {
            close.dots("left out", those(false).map(after))
        } else {
            close
        });
        Self {
            mag: iron.triad.clone(),
            undetermined: iron.undetermined.clone(),
            warnings: Vec::new(),
            field_ut: iron.field,
            field_sd_ut: iron.field_sd,
            vertical: iron.vertical,
            coverage,
            heading_coverage: iron.vertical.map(|axis| heading_coverage(&axis, &ways)),
            samples: readings.kept.len(),
            outliers,
            noise_ut: readings.noise,
            uncalibrated_rms_ut: (squares / ways.len() as f64).sqrt(),
            held_out_rms_ut: iron.held_out_rms,
            checked_against_gyro: false,
            turned_from_gyro_deg: None,
            plots,
        }
    }

    pub(super) fn next_direction(&self) -> String {
        format!(
            "next, point the {} along the field: north and down, or in the southern hemisphere north and up",
            self.coverage.emptiest_name()
        )
    }
}

fn heading_coverage(vertical: &Vector3<f64>, ways: &[Vector3<f64>]) -> f64 {
    let (frame, mut seen) = (frame_about(vertical), [false; HEADING_SECTORS]);
    for level in ways.iter().map(|way| frame.tr_mul(way)) {
        seen[((level.y.atan2(level.x) + PI) / TAU * HEADING_SECTORS as f64) as usize
            % HEADING_SECTORS] = true;
    }
    seen.iter().filter(|&&seen| seen).count() as f64 / HEADING_SECTORS as f64
}

impl Outcome for MagnetometerFit {
    const TITLE: &str = "Magnetometer calibration";

    fn findings(&self) -> Findings {
        Findings {
            mag: Some(self.mag.clone()),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let mut page = verdict_page(Self::TITLE, &self.findings());
        describe_triad(&mut page, "Magnetometer", MICROTESLA, &self.mag);
        page.paragraph(residual_sentence(
            MICROTESLA,
            self.held_out_rms_ut,
            self.uncalibrated_rms_ut,
        ));
        let found = with_sd(self.field_ut, self.field_sd_ut);
        page.heading("Field and coverage").paragraph(match self.vertical {
            Some(_) => format!("The horizontal field reads {found} µT."),
            None if self.field_sd_ut == 0.0 => {
                format!("The field is {} µT, as given.", self.field_ut)
            }
            None => format!("The field reads {found} µT, with the matrix's determinant set to 1."),
        });
        page.paragraph(match self.heading_coverage {
            Some(share) => format!("The readings cover {:.0} % of all headings.", share * 100.0),
            None if self.coverage.share > 0.95 => "The readings cover the whole sphere.".into(),
            None => format!(
                "The readings cover {:.0} % of the sphere; {}.",
                self.coverage.share * 100.0,
                self.next_direction()
            ),
        });
        page.paragraph(format!(
            "Left out as disturbed: {} of {} readings.",
            self.outliers, self.samples
        ));
        page.paragraph(match self.turned_from_gyro_deg {
            Some(angle) => format!("The axes are {angle:.1} degrees from the gyro's."),
            None if self.checked_against_gyro => "The field turns as the gyro says.".into(),
            None => "The axes could not be checked against a gyro's.".into(),
        });
        for plot in &self.plots {
            page.plot(plot.clone());
        }
        page
    }
}
