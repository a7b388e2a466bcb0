//! Dual-axis rotational navigation (Chae et al. 2024).

mod page;
mod row;
mod trial;

use std::sync::Mutex;
use std::thread;

use anyhow::Result;
use serde_json::json;

use super::args::Args;
use crate::calibration::median;
use crate::cli::printer::Printer;
use crate::fusion::rotary::Stabilisation;
use crate::progress::Progress;
use crate::sim::ship::voyage::Servos;
use row::{ROUTES, Row};
use trial::{Outcome, Trial};

/// A name, the stabilisation if the gimbals turn, and the paper's TRMSE on each route.
type Way = (&'static str, Option<Stabilisation>, Option<[f64; 2]>);
const WAYS: [Way; 4] = [
    ("no rotation", None, None),
    ("rotation alone", Some(Stabilisation::None), Some([917.09, 1323.99])),
    ("roll-stabilised", Some(Stabilisation::Roll), Some([723.50, 998.11])),
    ("roll and heading", Some(Stabilisation::RollAndHeading), None),
];
const PAPER_HOURS: u32 = 72;
/// One count of a Dynamixel's encoder, in radians. `LAG_SECONDS` is a position servo's usual lag.
const ENCODER_STEP: f64 = std::f64::consts::TAU / 4096.0;
const LAG_SECONDS: f64 = 0.05;

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let trials = trials();
    let seeds = |trial: &Trial| {
        (u64::from(args.seed)..).take(if trial.exact_gyros { 1 } else { args.runs as usize })
    };
    let voyages = trials.iter().flat_map(|trial| seeds(trial).map(move |seed| (*trial, seed)));
    let mut outcomes = sail(voyages.collect(), args).into_iter();
    let rows = Vec::from_iter(trials.iter().map(|trial| {
        Row::new(*trial, outcomes.by_ref().take(seeds(trial).count()).collect(), args.hours)
    }));
    let page = page::page(&rows, args);
    args.write("report.html", &page.to_html())?;
    printer.print_as(&json!({ "runs": args.runs, "hours": args.hours, "rows": rows }), &page)
}

fn trials() -> Vec<Trial> {
    let ideal = |rectangle, stabilisation| Trial {
        rectangle,
        stabilisation,
        servos: Servos::default(),
        exact_gyros: false,
    };
    let mut trials = Vec::new();
    for rectangle in [false, true] {
        trials.extend(WAYS.map(|(_, stabilisation, _)| ideal(rectangle, stabilisation)));
        let both = ideal(rectangle, Some(Stabilisation::RollAndHeading));
        trials.push(Trial { exact_gyros: true, ..both });
    }
    let real = [(ENCODER_STEP, 0.0), (0.0, LAG_SECONDS), (ENCODER_STEP, LAG_SECONDS)];
    trials.extend(real.map(|(step, lag_seconds)| Trial {
        servos: Servos { step, lag_seconds },
        ..ideal(false, Some(Stabilisation::Roll))
    }));
    trials
}

/// Runs the voyages on all cores, and returns their outcomes in the same order.
fn sail(voyages: Vec<(Trial, u64)>, args: &Args) -> Vec<Outcome> {
    let mut outcomes = vec![Outcome::default(); voyages.len()];
    let progress = Progress::new("sailing".into(), voyages.len() as u64);
    let work = Mutex::new((voyages.into_iter().zip(&mut outcomes), progress));
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                let next = || work.lock().ok()?.0.next();
                while let Some(((trial, seed), outcome)) = next() {
                    *outcome = trial.run(seed, args.hours.into());
                    // Only the first seed is plotted.
                    if seed != u64::from(args.seed) {
                        (outcome.trace, outcome.track) = Default::default();
                    }
                    work.lock().iter_mut().for_each(|work| work.1.advance(1));
                }
            });
        }
    });
    outcomes
}

impl Row {
    fn new(trial: Trial, outcomes: Vec<Outcome>, hours: u32) -> Self {
        let route = usize::from(trial.rectangle);
        let (way, _, paper) =
            WAYS.into_iter().find(|way| way.1 == trial.stabilisation).unwrap_or_default();
        let as_published =
            hours == PAPER_HOURS && !trial.exact_gyros && trial.servos == Servos::default();
        let each = |figure: fn(&Outcome) -> f64| outcomes.iter().map(figure);
        Self {
            route: ROUTES[route],
            way,
            exact_gyros: trial.exact_gyros,
            encoder_step_deg: trial.servos.step.to_degrees(),
            lag_s: trial.servos.lag_seconds,
            median_trmse_m: median(each(|it| it.trmse)),
            worst_trmse_m: each(|it| it.trmse).fold(0.0, f64::max),
            paper_trmse_m: paper.filter(|_| as_published).map(|metres| metres[route]),
            peak_m: each(|it| it.peak).fold(0.0, f64::max),
            hull_attitude_deg: median(each(|it| it.attitude)).to_degrees(),
            trial,
            outcomes,
        }
    }
}
