//! Chang et al. 2008 as published, for comparison: each target sample is paired with the nearest
//! of the reference's, and eq. 3-6 are solved by ordinary least squares. Nothing is filtered or
//! left out, and there is no lever arm.

use anyhow::Result;
use nalgebra::Vector3;
use serde::Serialize;

use super::diagnose::unexcited_advice;
use super::matched;
use super::trace::{Instant, Trace};
use crate::calibration::file::Findings;
use crate::calibration::linear::{self, LinearFit, Pairing, Summary};
use crate::calibration::outcome::{Outcome, verdict_page};
use crate::calibration::screen::Sensor;
use crate::calibration::triad::{Triad, nearest_rotation};
use crate::measurement::ImuSample;
use crate::report::Page;

/// Clocks that agree within this many seconds are taken as synchronised, as the paper's were by
/// hardware.
const SYNCHRONISED_S: f64 = 0.05;
const FOLDS: usize = 12;

#[derive(Serialize)]
pub struct PaperFit {
    pub gyro: Triad,
    pub accel: Option<Triad>,
    /// This is always `None`, as the method has no lever arm.
    lever_arm_m: Option<Vector3<f64>>,
    /// The offset that was used to pair the samples. It is not a result of the fit.
    time_offset_s: f64,
    skew_ppm: f64,
    undetermined: Vec<String>,
    warnings: Vec<String>,
    gyro_summary: Summary,
    accel_summary: Option<Summary>,
    #[serde(skip)]
    traces: Vec<Trace>,
}

pub fn as_published(reference: &[ImuSample], target: &[ImuSample]) -> Result<PaperFit> {
    let (screened_reference, screened_target, clocks) = matched(reference, target)?;
    let first = target[0].time;
    let offset = screened_reference.origin.seconds_since(screened_target.origin)
        + clocks.offset
        + clocks.skew * first.seconds_since(screened_target.origin);
    let drift = clocks.skew * target[target.len() - 1].time.seconds_since(first);
    let synchronised = offset.abs().max((offset + drift).abs()) < SYNCHRONISED_S;
    let (offset, skew) = if synchronised { (0.0, 0.0) } else { (offset, clocks.skew) };

    let period = screened_reference.gyro.period();
    let nearest = |sample: &ImuSample| {
        let time = sample.time.plus_seconds(offset + skew * sample.time.seconds_since(first));
        let next = reference.partition_point(|it| it.time < time.plus_seconds(-period / 2.0));
        reference.get(next).filter(|it| it.time.seconds_since(time) < period)
    };
    let pairs: Vec<_> =
        target.iter().filter_map(|sample| Some((nearest(sample)?, sample))).collect();
    let (gyro, gyro_trace) = fit(Sensor::Gyro, &pairs, |sample| Some(sample.gyro))?;
    let has_accel = screened_reference.accel.is_some() && screened_target.accel.is_some();
    let accel = has_accel.then(|| fit(Sensor::Accel, &pairs, |sample| sample.accel));
    let (accel, accel_trace) = accel.transpose()?.unzip();

    let lacking = |sensor, fit: &LinearFit| -> Vec<String> {
        fit.unexcited.iter().map(|axis| unexcited_advice(sensor, axis)).collect()
    };
    let mut undetermined = lacking(Sensor::Gyro, &gyro);
    undetermined.extend(accel.iter().flat_map(|fit| lacking(Sensor::Accel, fit)));
    let (accel, accel_summary) = accel.map(|fit| (fit.triad, fit.summary)).unzip();
    Ok(PaperFit {
        gyro: gyro.triad,
        gyro_summary: gyro.summary,
        accel,
        accel_summary,
        lever_arm_m: None,
        time_offset_s: offset,
        skew_ppm: skew * 1e6,
        undetermined,
        warnings: vec![
            "the paper's method ignores delay, clipping and the lever arm, and so do its sigmas; \
             leave out --method for a calibration to use"
                .into(),
        ],
        traces: [gyro_trace].into_iter().chain(accel_trace).collect(),
    })
}

fn fit(
    sensor: Sensor,
    pairs: &[(&ImuSample, &ImuSample)],
    read: fn(&ImuSample) -> Option<Vector3<f64>>,
) -> Result<(LinearFit, Trace)> {
    let pairing = |(index, &(reference, target)): (usize, &(&ImuSample, &ImuSample))| {
        let (truth, measured) = (read(reference)?, read(target)?);
        let pairing = Pairing { truth, measured, samples: 1, fold: index * FOLDS / pairs.len() };
        Some((pairing, (reference.time.seconds_since(pairs[0].0.time), reference.gyro.norm())))
    };
    let (pairings, moments): (Vec<_>, Vec<_>) =
        pairs.iter().enumerate().filter_map(pairing).unzip();
    let fit = linear::fit(sensor, &pairings, "reference")?;
    let back = nearest_rotation(&fit.triad.matrix).inverse();
    let instants = pairings.iter().zip(moments).zip(&fit.held_out).map(|((pair, moment), left)| {
        let (before, after) = (back * pair.measured - pair.truth, back * left);
        let (time, speed) = moment;
        Instant { time, speed, reference: pair.truth, slope: Vector3::zeros(), before, after }
    });
    let trace = Trace { sensor, instants: instants.collect() };
    Ok((fit, trace))
}

impl Outcome for PaperFit {
    const TITLE: &str = "Calibration against a reference, as published by Chang et al.";

    fn findings(&self) -> Findings {
        Findings {
            gyro: Some(self.gyro.clone()),
            accel: self.accel.clone(),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let mut page = verdict_page(Self::TITLE, &self.findings());
        let gyro = Some((&self.gyro, &self.gyro_summary));
        let triads = [gyro, self.accel.as_ref().zip(self.accel_summary.as_ref())];
        for ((triad, summary), trace) in triads.into_iter().flatten().zip(&self.traces) {
            summary.describe(&mut page, trace.sensor, triad);
            trace.add_plots(&mut page);
        }
        page.heading("Timing").paragraph(if self.time_offset_s == 0.0 {
            "The stamps were taken as synchronised.".into()
        } else {
            let offset = self.time_offset_s;
            format!("The clocks are unrelated, so the motion paired them: {offset:.3} s apart.")
        });
        page
    }
}
