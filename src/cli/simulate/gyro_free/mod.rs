//! Gyro-free navigation: Son et al.'s Tables 3 and 4, by their filter and by navd's.

mod experiment;

use std::io::{self, Write};

use anyhow::{Context, Result};
use nalgebra::Vector3;
use serde::Serialize;
use serde_json::json;

use super::args::Args;
use super::journey::truth_as_fix;
use crate::calibration::median;
use crate::cli::printer::Printer;
use crate::config::Config;
use crate::export::whole_file::{cannot_write, write_whole};
use crate::fusion::gyro_free::{Method, Settings};
use crate::kinds::array;
use crate::kinds::gnss;
use crate::progress::Progress;
use crate::report::{Page, Plot, Table, rounded};
use crate::sim::array::Turn;
use crate::sim::motion::Motion;
use experiment::{CASES, Case, Flight, Outcome, QUANTITIES, SECONDS, SETTLING_SECONDS};

const CONFIG: &str = "[array]\ncube_half_side_m = 0.1\nbias_mg = 1.0\nvrw_m_s_sqrt_h = 0.0066\n";
const METHODS: [(&str, Method); 2] = [("son", Method::Son), ("navd", Method::Navd)];

/// RMS errors in the order of `QUANTITIES`. `None` stands for what the navigator does not publish.
#[derive(Serialize)]
struct Row {
    trajectory: &'static str,
    gnss_hz: u32,
    attitude_aided: bool,
    method: &'static str,
    position_m: Option<[f64; 3]>,
    velocity_m_s: Option<[f64; 3]>,
    attitude_deg: Option<[f64; 3]>,
    rate_deg_s: Option<[f64; 3]>,
    within_3_sd: Option<f64>,
}

impl Row {
    fn new(
        case: &Case,
        method: &'static str,
        errors: [Option<[f64; 3]>; 4],
        within_3_sd: Option<f64>,
    ) -> Self {
        let Case { trajectory, gnss_hz, attitude_aided, .. } = *case;
        let [position_m, velocity_m_s, attitude_deg, rate_deg_s] = errors;
        Self {
            trajectory,
            gnss_hz,
            attitude_aided,
            method,
            position_m,
            velocity_m_s,
            attitude_deg,
            rate_deg_s,
            within_3_sd,
        }
    }

    fn median_of(case: &Case, method: &'static str, runs: &[Outcome]) -> Self {
        let middle = |of: &dyn Fn(&Outcome) -> Option<f64>| {
            runs.iter().find_map(of).map(|_| median(runs.iter().filter_map(of)))
        };
        let errors = std::array::from_fn(|quantity| {
            let [x, y, z] = [0, 1, 2].map(|axis| middle(&|run| run.errors[quantity][axis].rms()));
            Some([x?, y?, z?])
        });
        Self::new(case, method, errors, middle(&|run| run.all.within_3_sd()))
    }

    fn errors(&self) -> [Option<[f64; 3]>; 4] {
        [self.position_m, self.velocity_m_s, self.attitude_deg, self.rate_deg_s]
    }
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let config = Config::parse(CONFIG)?;
    let settings = config.array.unwrap_or_default().settings(&config.navigation)?;
    let (files, commands) = write_files(args)?;
    let mut progress =
        Progress::new("simulating".into(), u64::from(args.runs) * CASES.len() as u64);
    let mut outcomes: [[Vec<Outcome>; 2]; 8] = Default::default();
    for seed in (u64::from(args.seed)..).take(args.runs as usize) {
        let flights = [Turn::CIRCLE, Turn::SPIRAL].map(|motion| Flight::new(&motion, seed));
        for (case, outcomes) in CASES.iter().zip(&mut outcomes) {
            let flight = &flights[usize::from(case.motion == Turn::SPIRAL)];
            for ((_, method), runs) in METHODS.into_iter().zip(outcomes) {
                let outcome = flight.navigate(case, Settings { method, ..settings.clone() });
                // Only the first run is plotted.
                runs.push(if runs.is_empty() {
                    outcome
                } else {
                    Outcome { yaw: Vec::new(), ..outcome }
                });
            }
            progress.advance(1);
        }
    }
    drop(progress);
    let rows = Vec::from_iter(CASES.iter().zip(&outcomes).map(|(case, runs)| {
        let [son, navd] = [0, 1].map(|index| Row::median_of(case, METHODS[index].0, &runs[index]));
        [Row::new(case, "paper", case.paper.map(Some), None), son, navd]
    }));

    let mut page = overview(args, &rows);
    let text = format!("{page}\nTry:\n{commands}");
    for ((case, rows), outcomes) in CASES.iter().zip(&rows).zip(&outcomes) {
        add_details(&mut page, case, rows, outcomes);
    }
    args.write("report.html", &page.to_html())?;
    printer
        .print_as(&json!({ "runs": args.runs, "rows": rows.as_flattened(), "files": files }), &text)
}

fn cell(value: Option<f64>) -> String {
    value.map_or("-".into(), rounded)
}

fn aiding(case: &Case) -> String {
    format!("{} Hz, {}", case.gnss_hz, if case.attitude_aided { "attitude" } else { "no attitude" })
}

fn overview(args: &Args, rows: &[[Row; 3]]) -> Page {
    let verdict = format!(
        "RMS errors from {SETTLING_SECONDS} to {SECONDS} s, as the median of {} flights.",
        args.runs
    );
    let mut page = Page::new("Gyro-free navigation", verdict);
    page.paragraph(
        "\"paper\" is what Son et al. print, \"son\" their filter as built here. The flights' speed and \
         turns, and the fixes' errors of position, are ours. Without attitude in the fixes, attitude is \
         not observable, and navd gives none.",
    );
    let titles = ["Circle (the paper's Table 3)", "Spiral (the paper's Table 4)"];
    for ((title, cases), rows) in titles.into_iter().zip(CASES.chunks(4)).zip(rows.chunks(4)) {
        let units = QUANTITIES.map(|(_, unit, _)| unit);
        let mut table = Table::new([&["fixes", ""][..], &units, &["in 3σ, %"]].concat());
        for (case, rows) in cases.iter().zip(rows) {
            for (index, row) in rows.iter().enumerate() {
                let sizes = row.errors().map(|it| it.map(|axes| Vector3::from(axes).norm()));
                let cells =
                    sizes.into_iter().chain([row.within_3_sd.map(|it| it * 100.0)]).map(cell);
                let label = if index == 0 { aiding(case) } else { String::new() };
                table.row(label, [row.method.to_owned()].into_iter().chain(cells));
            }
        }
        page.heading(title).table(table);
    }
    page
}

fn add_details(page: &mut Page, case: &Case, rows: &[Row; 3], outcomes: &[Vec<Outcome>; 2]) {
    let mut table = Table::new([""].into_iter().chain(rows.iter().map(|it| it.method)));
    for (quantity, (name, unit, axes)) in QUANTITIES.into_iter().enumerate() {
        for (axis, label) in axes.into_iter().enumerate() {
            let cells = rows.iter().map(|row| cell(row.errors()[quantity].map(|it| it[axis])));
            table.row(format!("{name} {label}, {unit}"), cells);
        }
    }
    page.heading(format!("By axis: {}, {}", case.trajectory, aiding(case))).table(table);
    for ((method, _), runs) in METHODS.iter().zip(outcomes) {
        let Some(Outcome { yaw, .. }) = runs.first().filter(|it| !it.yaw.is_empty()) else {
            continue;
        };
        page.plot(
            Plot::new(format!("Error of yaw: {method}"), "time, s", "deg")
                .line("the first flight", yaw.iter().map(|&(t, error, _)| (t, error)))
                .band("±3σ", yaw.iter().map(|&(t, _, sd)| (t, 0.0, 3.0 * sd))),
        );
    }
}

/// Writes the first seed's spiral. Returns the files' paths, and the commands that use them.
fn write_files(args: &Args) -> Result<([String; 4], String)> {
    let Flight(moments) = Flight::new(&Turn::SPIRAL, args.seed.into());
    let write = |name: &str, rows: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
        let path = args.output.join(name);
        write_whole(&path, &[], |out| rows(out).with_context(|| cannot_write(&path)))?;
        anyhow::Ok(path.display().to_string())
    };
    let array = write("array.csv", &|mut out| {
        out.write_all(array::table_header(moments[0].0.forces.len()).as_bytes())?;
        moments.iter().try_for_each(|(it, _)| array::write_row(&mut out, it.time.0, it))
    })?;
    let [gnss, truth] = [("gnss.csv", false), ("truth.csv", true)].map(|(name, is_truth)| {
        write(name, &|mut out| {
            out.write_all(gnss::HEADER.as_bytes())?;
            moments.iter().filter_map(|(_, fix)| *fix).try_for_each(|fix| {
                let truth = || Turn::SPIRAL.truth(fix.time.seconds(), &Vector3::zeros());
                let row = if is_truth { truth_as_fix(fix.time, &truth()) } else { fix };
                gnss::write_row(&mut out, fix.time.0, &row)
            })
        })
    });
    let (gnss, truth, config) =
        (gnss?, truth?, args.write("array.toml", CONFIG)?.display().to_string());
    let commands = format!(
        "navctl solve --array {array} --gnss {gnss} --config {config} -o solution.csv\n\
         navctl compare solution.csv {truth}"
    );
    Ok(([array, gnss, truth, config], commands))
}
