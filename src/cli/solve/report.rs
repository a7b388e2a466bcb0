//! `navctl solve --report`.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use super::summary::Summary;
use super::verdict::Outcome;
use crate::calibration::AXES;
use crate::earth::{STANDARD_GRAVITY, euler_zyx};
use crate::fusion::{AidRecord, AidSource, Solution};
use crate::report::{Page, Plot, Table, Tone, rounded};
use crate::score::{Comparison, Series};
use crate::time::Monotonic;

/// What the plots show over time.
#[derive(Default)]
pub struct Traces {
    solutions: Series<Solution>,
    /// For each use of each aid: its time, its test ratio, and whether it was fused.
    aids: BTreeMap<AidSource, Series<(Monotonic, f64, bool)>>,
}

impl Traces {
    pub fn add(&mut self, solution: &Solution) {
        self.solutions.push(0.0, *solution);
    }

    pub fn add_aid(&mut self, AidRecord { aid, time, diagnostic, .. }: &AidRecord) {
        let ratio = diagnostic.test_ratio;
        self.aids.entry(*aid).or_default().push(ratio, (*time, ratio, diagnostic.fused));
    }

    pub fn page(&self, summary: &Summary, against_fixes: &Comparison) -> Page {
        let mut page = Page::new("Navigation", &summary.verdict.sentence);
        page.caveats("also", summary.verdict.other_reasons()).caveats("note", &summary.warnings());
        page.tone(match summary.verdict.outcome {
            Outcome::Good => Tone::Good,
            Outcome::Doubtful => Tone::Doubtful,
            Outcome::Failed => Tone::Bad,
        });
        let mut facts = Table::default();
        summary.facts().into_iter().for_each(|(label, text)| facts.row(label, [text]));
        page.heading("Summary").table(facts);
        if let Some(table) = summary.outage_table() {
            page.heading("Drift without fixes").table(table);
        }
        if !against_fixes.scores.is_empty() {
            page.heading("Track, and distance from the fixes").paragraph(
                "The fixes have errors of their own, which the bands leave out. Only withheld ones are an independent check.",
            );
            against_fixes.add_plots(&mut page, "fixes");
        }
        self.add_motion(&mut page);
        self.add_biases(&mut page);
        self.add_aids(&mut page, summary);
        page
    }

    fn seconds(&self, time: Monotonic) -> f64 {
        self.solutions.iter().next().map_or(0.0, |first| time.seconds_since(first.time))
    }

    /// Plots a quantity with its band of three sigmas. `None` if the solution never had the
    /// quantity.
    fn plot(
        &self,
        title: &str,
        unit: &str,
        of: impl Fn(&Solution) -> Option<(f64, Option<f64>)>,
    ) -> Option<Plot> {
        let values: Vec<_> =
            self.solutions.iter().map(|it| (self.seconds(it.time), of(&it))).collect();
        values.iter().find_map(|(_, value)| *value)?;
        let line = values.iter().map(|(t, it)| (*t, it.map_or(f64::NAN, |(value, _)| value)));
        let band = values.iter().filter_map(|(t, it)| Some((*t, (*it)?.0, 3.0 * (*it)?.1?)));
        Some(Plot::new(title, "time, s", unit).line("estimate", line).band("±3σ", band))
    }

    fn add_motion(&self, page: &mut Page) {
        let angles = ["Roll", "Pitch", "Yaw"].into_iter().enumerate().map(|(axis, title)| {
            self.plot(title, "deg", |it| {
                let attitude = it.body_to_ned.filter(|_| axis < 2 || it.heading_known)?;
                Some((
                    euler_zyx(&attitude.value)[axis].to_degrees(),
                    attitude.sd.map(|sd| sd[axis].to_degrees()),
                ))
            })
        });
        let others = [
            self.plot("Speed", "m/s", |it| Some((it.velocity_ned?.value.xy().norm(), None))),
            self.plot("Height", "m", |it| {
                it.position.map(|it| (it.value.height, it.sd.map(|sd| sd.z)))
            }),
            self.plot("Heave", "m", |it| it.heave.map(|heave| (heave.value, Some(heave.sd)))),
            self.plot("Latency of the fixes", "ms", |it| {
                it.gnss_latency.map(|late| (late.value * 1e3, Some(late.sd * 1e3)))
            }),
        ];
        page.heading("Motion").plots(angles.chain(others).flatten());
    }

    fn add_biases(&self, page: &mut Page) {
        if self.solutions.iter().all(|it| it.bias.is_none()) {
            return;
        }
        let triads =
            [("Gyro", "deg/s", 1f64.to_degrees()), ("Accelerometer", "mg", 1e3 / STANDARD_GRAVITY)];
        page.heading("Biases");
        for (triad, (name, unit, factor)) in triads.into_iter().enumerate() {
            page.plots((0..3).filter_map(|axis| {
                self.plot(&format!("{name} {}", AXES[axis]), unit, |it| {
                    let part = |both: [Vector3<f64>; 2]| both[triad][axis] * factor;
                    let bias = it.bias?;
                    Some((
                        part([bias.value.gyro, bias.value.accel]),
                        bias.sd.map(|sd| part([sd.gyro, sd.accel])),
                    ))
                })
            }));
        }
    }

    fn add_aids(&self, page: &mut Page, summary: &Summary) {
        if self.aids.is_empty() {
            return;
        }
        let mut table = Table::new(["", "fused", "rejected", "RMS innovation", "in σ"]);
        for (aid, tally) in &summary.aids {
            let [rms, sigmas] = [tally.innovation.rms(), tally.innovation.rms_in_sd()]
                .map(|it| it.map_or("-".into(), rounded));
            table.row(
                aid.name(),
                [
                    tally.fused.to_string(),
                    tally.rejected.to_string(),
                    format!("{rms} {}", aid.unit()),
                    sigmas,
                ],
            );
        }
        page.heading("Aids")
            .paragraph("An aid is rejected when its test ratio is above 1.")
            .table(table);
        for (aid, series) in self.aids.iter().filter(|(_, series)| series.iter().nth(1).is_some()) {
            let those = |wanted| {
                series
                    .iter()
                    .filter(move |it| it.2 == wanted)
                    .map(|(time, ratio, _)| (self.seconds(time), ratio))
            };
            let plot = Plot::new(aid.name(), "time, s", "test ratio").dots("fused", those(true));
            page.plot(if those(false).next().is_some() {
                plot.dots("rejected", those(false))
            } else {
                plot
            });
        }
    }
}
