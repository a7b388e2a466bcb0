//! The voyages' tables and plots.

use super::row::{ROUTES, Row};
use super::trial::{ROLL_DEG, STEP_SECONDS};
use crate::calibration::median;
use crate::cli::simulate::args::Args;
use crate::fusion::rotary::Stabilisation;
use crate::report::{Page, Plot, Table, rounded};
use crate::sim::ship::voyage::{SPEED, Servos, TURN_SECONDS};

/// A figure that changes by less than this share is reported as unchanged.
const NOTABLE: f64 = 0.05;

pub fn page(rows: &[Row], args: &Args) -> Page {
    let ideal = |route: &'static str| {
        rows.iter().filter(move |row| row.route == route && row.trial.servos == Servos::default())
    };
    let way = |route, stabilisation| {
        ideal(route).find(|row| row.trial.stabilisation == Some(stabilisation))
    };
    let [moored, rectangle] = ROUTES.map(|route| {
        way(route, Stabilisation::Roll).map_or(String::new(), |row| rounded(row.median_trmse_m))
    });
    let verdict = format!(
        "Roll-stabilised, the median TRMSE of {} sign patterns over {} h is {moored} m moored and \
         {rectangle} m on the rectangle.",
        args.runs, args.hours
    );
    let mut page = Page::new("A rotational INS at sea (Chae et al. 2024)", verdict);
    for route in ROUTES {
        let mut table = Table::new(["TRMSE, m", "median", "worst", "paper", "largest error"]);
        for row in ideal(route) {
            let paper = row.paper_trmse_m.map_or("-".into(), rounded);
            let [median, worst, peak] =
                [row.median_trmse_m, row.worst_trmse_m, row.peak_m].map(rounded);
            let label = if row.exact_gyros { "the same, exact gyros" } else { row.way };
            table.row(label, [median, worst, paper, peak]);
        }
        page.heading(if route == ROUTES[0] { "Moored" } else { "On the rectangle" }).table(table);
        for (name, without, with) in [
            ("Roll", Stabilisation::None, Stabilisation::Roll),
            ("Heading", Stabilisation::Roll, Stabilisation::RollAndHeading),
        ] {
            if let Some((without, with)) = way(route, without).zip(way(route, with)) {
                page.paragraph(effect(name, without, with));
            }
        }
        let turning = || ideal(route).filter(|row| row.trial.stabilisation.is_some());
        page.plots(plots(turning().filter(|row| !row.exact_gyros).collect(), args.seed));
    }
    let baseline = way(ROUTES[0], Stabilisation::Roll);
    let real = rows.iter().filter(|row| row.trial.servos != Servos::default());
    page.heading("What the servos cost, moored and roll-stabilised");
    page.table(servo_table(baseline.into_iter().chain(real)));
    page.heading("The paper's choices, and ours").paragraph(
        "The paper's: gyro errors of 0.001 deg/h, 5 ppm and 5″, no noise, exact accelerometers, \
         sixteen moves of 10 s with rests of 180 s, and a wave of 10 s.",
    );
    page.paragraph(format!(
        "Ours, so that the paper's metres are only a guide: the errors' signs, the order of the \
         moves, a roll of {ROLL_DEG}°, latitude 36°, an exact start, {} steps a second, and one \
         lap of a 2:1 rectangle at {SPEED} m/s, with turns of {TURN_SECONDS} s.",
        1.0 / STEP_SECONDS
    ));
    page.paragraph(
        "A move and its rest last exactly 19 waves, so every move meets the same roll. That makes \
         rotation alone much worse than irregular waves would.",
    );
    let track = ideal(ROUTES[1]).flat_map(|row| row.outcomes.first()).take(1);
    let plot = Plot::new("The rectangle", "east, km", "north, km").equal_axes();
    page.plot(plot.path("", track.flat_map(|outcome| outcome.track.iter().copied())));
    page
}

fn effect(name: &str, without: &Row, with: &Row) -> String {
    let changes = [
        ("the median", with.median_trmse_m / without.median_trmse_m - 1.0),
        ("the worst case", with.worst_trmse_m / without.worst_trmse_m - 1.0),
    ];
    let [median, worst] = changes.map(|(figure, change)| match change {
        _ if change < -NOTABLE => format!("lowers {figure} by {:.0} %", -100.0 * change),
        _ if change > NOTABLE => format!("raises {figure} by {:.0} %", 100.0 * change),
        _ => format!("leaves {figure} as it was"),
    });
    if changes.iter().all(|(_, change)| change.abs() <= NOTABLE) {
        return format!("{name} stabilisation does not help here.");
    }
    let helps = changes.iter().any(|(_, change)| *change < -NOTABLE);
    let verdict = if helps { "" } else { " does not help: it" };
    format!("{name} stabilisation{verdict} {median}, and {worst}.")
}

fn plots(rows: Vec<&Row>, seed: u32) -> [Plot; 2] {
    let mut traces = Plot::new(format!("Position error, seed {seed}"), "hours", "m");
    let mut ranked = Plot::new("Every sign pattern", "rank, the best first", "TRMSE, m").log_log();
    for row in rows {
        let trace = row.outcomes.iter().take(1).flat_map(|it| it.trace.iter().copied());
        traces = traces.line(row.way, trace);
        let mut metres = Vec::from_iter(row.outcomes.iter().map(|it| it.trmse));
        metres.sort_by(f64::total_cmp);
        ranked = ranked.line(row.way, (1..).map(f64::from).zip(metres));
    }
    [traces, ranked]
}

fn servo_table<'a>(rows: impl Iterator<Item = &'a Row>) -> Table {
    let mut table =
        Table::new(["step, lag", "median, m", "worst, m", "hull attitude, °", "following, °"]);
    for row in rows {
        let following = median(row.outcomes.iter().map(|it| it.following)).to_degrees();
        let figures = [row.median_trmse_m, row.worst_trmse_m, row.hull_attitude_deg, following];
        let label = format!("{:.3}°, {:.0} ms", row.encoder_step_deg, row.lag_s * 1000.0);
        table.row(label, figures.map(rounded));
    }
    table
}
