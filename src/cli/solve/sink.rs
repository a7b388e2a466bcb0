//! Where a run's solutions go: the backward pass, the output file, the summary and the plots.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use nalgebra::Vector3;

use super::args::Args;
use super::outage::{Outages, Schedule};
use super::report::Traces;
use super::summary::Summary;
use crate::config::{Method, Navigation};
use crate::export::map_track::{MapFormat, MapTrack};
use crate::export::solution_csv::SolutionCsv;
use crate::export::whole_file::cannot_write;
use crate::fusion::{AidRecord, BackwardPass, Diagnostics, FixCounts, Solution};
use crate::measurement::{GnssFix, Measurement};
use crate::score::{Comparison, Pose};
use crate::time::Monotonic;

enum File<W> {
    Csv(SolutionCsv<W>),
    Map(MapTrack<W>),
}

pub struct Sink<'a, W> {
    path: &'a Path,
    file: File<W>,
    /// The backward pass if `--smooth` is given, and each forward solution's `t` in nanoseconds.
    smoother: Option<(BackwardPass, Vec<i64>)>,
    schedule: Schedule,
    /// The latest solution's time, on the scale of the fixes.
    end: Monotonic,
    /// The configured lever arm. It is `None` for Kwon's method, which gives the antenna's position
    /// and so needs none to reach the fixes.
    lever: Option<Vector3<f64>>,
    summary: Summary,
    /// Compares the solution with the fixes, if `--withhold` or `--report` needs that.
    comparison: Option<Comparison>,
    traces: Option<Traces>,
}

impl<'a, W: Write> Sink<'a, W> {
    pub fn new(args: &'a Args, navigation: &Navigation, output: W) -> Result<Self> {
        let (path, is_kwon) = (&*args.output, navigation.method == Method::Kwon);
        let file = match MapFormat::of(path) {
            Some(format) => MapTrack::new(output, format, path).map(File::Map),
            None => SolutionCsv::new(output, args.local || is_kwon).map(File::Csv),
        };
        let outages = (!args.withhold.is_empty()).then(|| Outages::new(&args.withhold));
        Ok(Self {
            path,
            file: file.with_context(|| cannot_write(path))?,
            smoother: args.smooth.then(Default::default),
            schedule: Schedule { spans: args.withhold.clone(), first_fix: None },
            end: Monotonic::default(),
            lever: (!is_kwon).then(|| navigation.lever_m.metres().into()),
            comparison: (outages.is_some() || args.report.is_some()).then(Comparison::default),
            traces: args.report.is_some().then(Traces::default),
            summary: Summary::new(outages),
        })
    }

    /// Takes each aiding measurement, and returns whether the navigator may use it.
    pub fn admits(&mut self, measurement: &Measurement) -> bool {
        if let Measurement::Gnss(fix) = measurement { self.add_fix(fix) } else { true }
    }

    /// Takes each fix of the navigator's receiver. Returns false if `--withhold` drops it.
    pub fn add_fix(&mut self, fix: &GnssFix) -> bool {
        self.comparison.iter_mut().for_each(|comparison| comparison.push_truth(fix.into()));
        let is_admitted = self.schedule.admits(fix.time);
        if is_admitted {
            self.summary.add_fix(fix);
        }
        is_admitted
    }

    /// Takes the lever arm of the IMU that now navigates, since each may have its own.
    pub fn follow_lever(&mut self, lever: Option<Vector3<f64>>) {
        self.lever = self.lever.map(|before| lever.unwrap_or(before));
    }

    pub fn add_aid(&mut self, record: &AidRecord) {
        self.summary.add_aid(record);
        self.traces.iter_mut().for_each(|traces| traces.add_aid(record));
    }

    pub fn add(
        &mut self,
        t_nanos: i64,
        solution: &Solution,
        navigator: &dyn Diagnostics,
    ) -> Result<()> {
        self.summary.consult(solution, navigator);
        let Some((smoother, labels)) = &mut self.smoother else {
            return self.emit(t_nanos, solution);
        };
        smoother.push(solution);
        navigator.forward_log().inspect(|log| smoother.follow(log));
        labels.push(t_nanos);
        Ok(())
    }

    fn emit(&mut self, t_nanos: i64, solution: &Solution) -> Result<()> {
        self.summary.add(solution);
        self.end = solution.gnss_time;
        self.traces.iter_mut().for_each(|traces| traces.add(solution));
        if let Some(comparison) = &mut self.comparison {
            let estimated = self.summary.installation.lever_m.map(Vector3::from);
            let lever = estimated.or(self.lever).unwrap_or_default();
            comparison.push_solution(Pose::from(solution).moved(&lever), |errors| {
                if let Some(outages) = &mut self.summary.outages {
                    self.schedule.covering(errors.time).for_each(|span| outages.add(span, errors));
                }
            });
        }
        let written = match (&mut self.file, &solution.position) {
            (File::Csv(csv), _) => csv.write(t_nanos, solution),
            (File::Map(map), Some(position)) => map.write(Monotonic(t_nanos), &position.value),
            (File::Map(_), None) => Ok(()),
        };
        written.with_context(|| cannot_write(self.path))
    }

    /// Returns the summary, and the report if one is wanted.
    pub fn finish(mut self, fixes: FixCounts, subject: &str) -> Result<(Summary, Option<String>)> {
        if let Some((smoother, labels)) = self.smoother.take() {
            for ((forward_time, solution), label) in smoother.finish().zip(labels) {
                let shift = solution.gnss_time.0.saturating_sub(forward_time.0);
                self.emit(label.saturating_add(shift), &solution)?;
            }
        }
        if let Some((outages, first)) = self.summary.outages.as_mut().zip(self.schedule.first_fix) {
            outages.finish(self.end.seconds_since(first));
        }
        let summary = self.summary.finish(fixes).with_context(|| subject.to_owned())?;
        if let File::Map(map) = self.file {
            map.finish().with_context(|| cannot_write(self.path))?;
        }
        let page =
            self.traces.zip(self.comparison).map(|(traces, fixes)| traces.page(&summary, &fixes));
        Ok((summary, page.map(|page| page.about(subject).to_html())))
    }
}
