//! Chang et al.'s experiment, with navd's method beside theirs.

use anyhow::{Context, Result};
use nalgebra::Vector3;
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde::Serialize;
use serde_json::json;

use super::args::Args;
use crate::calibration::rate_table::{Plan, on_table};
use crate::calibration::reference::{Options, against_reference, as_published};
use crate::calibration::{Triad, median};
use crate::cli::printer::Printer;
use crate::earth::STANDARD_GRAVITY;
use crate::progress::Progress;
use crate::report::{Page, Table, rounded};
use crate::sim::bench::BenchImu;
use crate::sim::motion::{HandTurned, Motion};
use crate::sim::table::RateTable;

const TOP_RATES_DEG_S: [f64; 2] = [80.0, 250.0];
const METHODS: [&str; 3] = ["rate table", "paper", "navd"];
/// The range of the paper's fibre-optic reference.
const REFERENCE_RANGE_DEG_S: f64 = 200.0;

/// One method's results: the median, over the runs, of each run's worst error.
#[derive(Serialize)]
struct Row {
    top_rate_deg_s: f64,
    method: &'static str,
    gyro_matrix_ppm: f64,
    gyro_bias_deg_h: f64,
    accel_matrix_ppm: f64,
    accel_bias_mg: f64,
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let mut progress = Progress::new("simulating".into(), 2 * u64::from(args.runs));
    let mut table = Table::new(["", "gyro, ppm", "bias, deg/h", "accel, ppm", "bias, mg"]);
    let mut rows = Vec::new();
    for top_rate_deg_s in TOP_RATES_DEG_S {
        let mut runs = Vec::new();
        for seed in (u64::from(args.seed)..).take(args.runs as usize) {
            let errors = compare(seed, top_rate_deg_s, args.seconds.into());
            runs.push(errors.with_context(|| format!("seed {seed}"))?);
            progress.advance(1);
        }
        for (index, method) in METHODS.into_iter().enumerate() {
            let errors = [0, 1, 2, 3].map(|kind| median(runs.iter().map(|run| run[index][kind])));
            table.row(format!("{top_rate_deg_s} deg/s, {method}"), errors.map(rounded));
            let [gyro_matrix_ppm, gyro_bias_deg_h, accel_matrix_ppm, accel_bias_mg] = errors;
            rows.push(Row {
                top_rate_deg_s,
                method,
                gyro_matrix_ppm,
                gyro_bias_deg_h,
                accel_matrix_ppm,
                accel_bias_mg,
            });
        }
    }
    let verdict =
        format!("The worst error of each matrix and bias, as the median of {} runs.", args.runs);
    let mut page = Page::new("Three ways to calibrate one simulated sensor", verdict);
    page.heading("Errors").table(table);
    args.write("report.html", &page.to_html())?;
    printer.print_as(&json!({ "runs": args.runs, "rows": rows }), &page)
}

/// For each method, the worst errors in the order of a `Row`.
fn compare(seed: u64, top_rate_deg_s: f64, seconds: f64) -> Result<[[f64; 4]; 3]> {
    let mut random = StdRng::seed_from_u64(seed);
    let imu = BenchImu::aligned_target(&mut random);
    let by_hand = |vigour| HandTurned::random(&mut StdRng::seed_from_u64(!seed), vigour, 0.0);
    let mut vigour = 1.0;
    for _ in 0..3 {
        vigour *= top_rate_deg_s / peak_rate(&by_hand(vigour), seconds).to_degrees();
    }
    let fog = BenchImu { gyro_range: REFERENCE_RANGE_DEG_S.to_radians(), ..BenchImu::reference() };
    let [reference, target] =
        [fog, imu].map(|it| it.record(&mut random, &by_hand(vigour), seconds));
    let programme = RateTable::programme(top_rate_deg_s);
    let on_the_table = imu.record(&mut random, &programme, programme.seconds());

    let worst = |gyro: Triad, accel: Option<Triad>| {
        let (accel, truth) = (accel.context("no accelerometer was fitted")?, &imu.model);
        anyhow::Ok([
            (gyro.matrix - truth.gyro.matrix).amax() * 1e6,
            (gyro.bias - truth.gyro.bias).amax().to_degrees() * 3600.0,
            (accel.matrix - truth.accel.matrix).amax() * 1e6,
            (accel.bias - truth.accel.bias).amax() * 1e3 / STANDARD_GRAVITY,
        ])
    };
    let table = on_table(&Plan::from_toml(&programme.plan())?, &on_the_table)?;
    let paper = as_published(&reference, &target)?;
    let ours = against_reference(&reference, &target, Options::default())?;
    Ok([
        worst(table.gyro, table.accel)?,
        worst(paper.gyro, paper.accel)?,
        worst(ours.gyro, ours.accel)?,
    ])
}

/// The highest rate about any one axis.
fn peak_rate(motion: &impl Motion, seconds: f64) -> f64 {
    let times = (0..(seconds * 25.0) as u32).map(|step| f64::from(step) / 25.0);
    times.map(|t| motion.truth(t, &Vector3::zeros()).rate.amax()).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn navd_keeps_its_accuracy_at_rates_where_the_papers_method_loses_it() {
        for seed in 0..3 {
            let [table, paper, ours] = compare(seed, 250.0, 60.0).unwrap();
            assert!(table[0] < 100.0 && ours[0] < 100.0 && ours[2] < 500.0, "{table:?} {ours:?}");
            assert!(paper[0] > 3.0 * ours[0] && paper[2] > 3.0 * ours[2], "{paper:?} {ours:?}");
            assert!(paper[0] < 2e4, "{paper:?}");
        }
    }
}
