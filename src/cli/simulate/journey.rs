//! Recordings to try `solve` and `compare` on, and Kwon's walk with both methods.

use std::io::Write;

use anyhow::{Context, Result};
use nalgebra::Vector3;
use serde_json::json;

use super::args::Args;
use crate::calibration::median;
use crate::cli::printer::Printer;
use crate::config::{Method, Navigation};
use crate::earth::euler_zyx;
use crate::export::whole_file::{cannot_write, write_whole};
use crate::fusion::{Estimate, Navigator, Platform};
use crate::kinds::ImuColumns;
use crate::kinds::gnss;
use crate::measurement::Measurement;
use crate::measurement::{GnssFix, MeasuredAngle};
use crate::progress::Progress;
use crate::report::{Page, Plot, Table, rounded};
use crate::score::{Comparison, Pose};
use crate::sim::journey::{Journey, Moment, Route};
use crate::sim::motion::Truth;
use crate::time::Monotonic;

/// The truth file has one row for this many IMU samples.
const SAMPLES_PER_TRUTH: usize = 10;
const METHODS: [Method; 2] = [Method::Kwon, Method::Navd];

pub(super) fn truth_as_fix(time: Monotonic, truth: &Truth) -> GnssFix {
    GnssFix {
        velocity_ne: Some(truth.velocity_ned.xy()),
        velocity_down: Some(truth.velocity_ned.z),
        euler: <[f64; 3]>::from(euler_zyx(&truth.body_to_ned))
            .map(|angle| Some(MeasuredAngle { angle, sd: None })),
        ..GnssFix::new(time, truth.position)
    }
}

/// Writes the first seed's files. Returns their paths, and the commands that use them.
fn write_files(args: &Args, route: Route, motion: &str) -> Result<([String; 3], String)> {
    let journey = || Journey::new(route, args.seed.into());
    let write = |name: &str, rows: &dyn Fn(&mut dyn Write) -> std::io::Result<()>| {
        let path = args.output.join(name);
        write_whole(&path, &[], |out| rows(out).with_context(|| cannot_write(&path)))?;
        anyhow::Ok(path.display().to_string())
    };
    let write_fixes = |name, fixes: &dyn Fn((usize, Moment)) -> Option<GnssFix>| {
        write(name, &|mut out| {
            out.write_all(gnss::HEADER.as_bytes())?;
            let mut fixes = journey().moments(args.seconds).enumerate().filter_map(fixes);
            fixes.try_for_each(|fix| gnss::write_row(&mut out, fix.time.0, &fix))
        })
    };
    let columns =
        ImuColumns { mag: route == Route::TennisCourt, temperature: false, ..ImuColumns::ALL };
    let imu = write("imu.csv", &|mut out| {
        columns.write_header(&mut out)?;
        journey()
            .moments(args.seconds)
            .try_for_each(|it| columns.write(&mut out, it.sample.time.0, &it.sample))
    })?;
    let gnss = write_fixes("gnss.csv", &|(_, moment)| moment.fix)?;
    let truth = write_fixes("truth.csv", &|(index, it)| {
        (index % SAMPLES_PER_TRUTH == 0).then(|| truth_as_fix(it.time, &it.truth))
    })?;
    let [x, y, z] = journey().gnss.lever.into();
    let commands = format!(
        "navctl solve --imu {imu} --gnss {gnss} --lever={x:.3},{y:.3},{z:.3} --motion {motion} -o solution.csv\n\
         navctl compare solution.csv {truth}"
    );
    Ok(([imu, gnss, truth], commands))
}

pub fn record(args: &Args, route: Route, motion: &str, printer: Printer) -> Result<()> {
    let (files, commands) = write_files(args, route, motion)?;
    printer.print_as(&json!({ "files": files }), &format!("Try:\n{commands}"))
}

pub fn tennis_court(args: &Args, printer: Printer) -> Result<()> {
    let (files, commands) = write_files(args, Route::TennisCourt, "walk")?;
    let mut progress = Progress::new("simulating".into(), args.runs.into());
    let (mut first, mut errors) = (None, Vec::new());
    for seed in (u64::from(args.seed)..).take(args.runs as usize) {
        let walked = walk(seed, args.seconds);
        errors.push(
            walked
                .each_ref()
                .map(|it| [it.scores.horizontal_m.rms(), it.scores.attitude_deg.rms()]),
        );
        first.get_or_insert(walked);
        progress.advance(1);
    }
    let (mut table, mut rows) = (Table::new(["", "horizontal, m", "attitude, deg"]), Vec::new());
    for (index, method) in ["kwon", "navd", "fixes"].into_iter().enumerate() {
        let medians = [0, 1].map(|kind| {
            let values = || errors.iter().filter_map(|run| run[index][kind]);
            values().next().map(|_| median(values()))
        });
        table.row(method, medians.map(|it| it.map_or("-".into(), rounded)));
        rows.push(
            json!({ "method": method, "horizontal_m": medians[0], "attitude_deg": medians[1] }),
        );
    }
    let verdict = format!("RMS errors, as the median of {} walks.", args.runs);
    let mut page = Page::new("Round a tennis court", verdict);
    page.heading("Errors").table(table);
    for (comparison, method) in
        first.iter().flatten().zip(["Kwon's method", "navd", "The fixes alone"])
    {
        let plot = Plot::new(method, "east, m", "north, m").equal_axes();
        page.plot(
            plot.guide_path("truth", comparison.true_track())
                .path("the first walk", comparison.track()),
        );
    }
    args.write("report.html", &page.to_html())?;
    printer.print_as(
        &json!({ "runs": args.runs, "rows": rows, "files": files }),
        &format!("{page}\nTry:\n{commands}"),
    )
}

/// Scores one walk against the truth: by each of `METHODS`, and last by the raw fixes.
fn walk(seed: u64, seconds: u32) -> [Comparison; 3] {
    let mut navigators = METHODS.map(|method| {
        Navigator::new(
            Navigation { method, motion: Platform::Walk, ..Navigation::default() }.settings(),
        )
    });
    let mut comparisons: [Comparison; 3] = Default::default();
    for moment in Journey::new(Route::TennisCourt, seed).moments(seconds) {
        let body_to_ned = Some(Estimate::new(moment.truth.body_to_ned, Vector3::zeros()));
        let truth = Pose {
            body_to_ned,
            heading_known: true,
            tilt_known: true,
            ..Pose::from(&truth_as_fix(moment.time, &moment.truth))
        };
        for (navigator, comparison) in navigators.iter_mut().zip(&mut comparisons) {
            moment.fix.and_then(|fix| navigator.push(&Measurement::Gnss(fix)));
            comparison.push_truth(truth);
            if let Some(solution) = &navigator.push(&Measurement::Imu(moment.sample)) {
                comparison.push_solution(Pose::from(solution), |_| {});
            }
        }
        if let Some(fix) = &moment.fix {
            comparisons[2].push_truth(truth);
            comparisons[2].push_solution(fix.into(), |_| {});
        }
    }
    comparisons
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kwons_method_follows_the_walk_and_the_filter_follows_it_better() {
        for seed in 0..5 {
            let [kwon, navd, _] = walk(seed, 100).map(|it| it.scores);
            let metres = [&kwon, &navd].map(|it| it.horizontal_m.rms().unwrap());
            let degrees = [&kwon, &navd].map(|it| it.attitude_deg.rms().unwrap());
            assert!(metres[0] < 6.0 && metres[1] < metres[0], "{metres:?}");
            assert!(degrees[0] < 10.0 && degrees[1] < degrees[0], "{degrees:?}");
        }
    }
}
