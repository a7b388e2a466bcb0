//! Yang et al.'s flight: their filter in its three tunings, and navd's.

mod tally;
mod trial;

use anyhow::{Context, Result};
use serde_json::json;

use self::tally::{QUANTITIES, Row, Tally, YAW};
use self::trial::{FILTERS, as_solution, fly};
use super::args::Args;
use crate::cli::printer::Printer;
use crate::export::solution_csv::SolutionCsv;
use crate::export::whole_file::{cannot_write, write_whole};
use crate::progress::Progress;
use crate::report::{Page, Plot, Table, rounded};
use crate::sim::flight::{DELAY, FlightTruth, LEGS, LEVER, NOMINAL_LEVER, SECONDS, Sortie};

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let (truth, mut tallies) = (FlightTruth::new(), FILTERS.map(|_| Tally::new()));
    let mut progress = Progress::new("simulating".into(), args.runs.into());
    for seed in (u64::from(args.seed)..).take(args.runs as usize) {
        let sortie = truth.sortie(seed);
        if seed == u64::from(args.seed) {
            record(args, &sortie)?;
        }
        for (filter, tally) in tallies.iter_mut().enumerate() {
            tally
                .add(&fly(filter, &sortie, NOMINAL_LEVER).with_context(|| format!("seed {seed}"))?);
        }
        progress.advance(1);
    }
    let rows: Vec<Row> = tallies.iter().zip(FILTERS).map(|(it, (name, ..))| it.row(name)).collect();
    let page = page(args.runs, &tallies, &rows);
    args.write("report.html", &page.to_html())?;
    printer.print_as(&json!({ "runs": args.runs, "rows": rows }), &page)
}

/// Writes the files that `navctl align` takes, and the true errors under the names that it prints.
fn record(args: &Args, sortie: &Sortie) -> Result<()> {
    args.write_imu("slave.csv", &sortie.slave)?;
    let path = args.output.join("master.csv");
    write_whole(&path, &[], |file| {
        let written = SolutionCsv::new(file, false).and_then(|mut csv| {
            sortie.master.iter().try_for_each(|row| csv.write(row.0.0, &as_solution(row)))
        });
        written.with_context(|| cannot_write(&path))
    })?;
    let truth = json!({
        "mounting_deg": sortie.slave_to_master.scaled_axis().map(f64::to_degrees),
        "lever_arm_m": LEVER,
        "delay_s": DELAY,
        "gyro_bias": sortie.gyro.bias,
        "accel_bias": sortie.accel.bias,
    });
    args.write("truth.json", &format!("{truth:#}\n")).map(drop)
}

fn page(runs: u32, tallies: &[Tally], rows: &[Row]) -> Page {
    let verdict = format!(
        "Yang et al.'s flight, with the lever arm wrong by 1 m and the master 10 ms late. Runs: {runs}."
    );
    let mut page = Page::new("Transfer alignment", verdict);
    let head = |title: &'static str| [title, "Table 1", "R >> Q", "R ~ Q", "navd vel.", "navd"];
    let mut errors = Table::new(head("RMS"));
    for (quantity, (label, _)) in QUANTITIES.into_iter().enumerate() {
        errors.row(label, tallies.iter().map(|it| rounded(it.at(quantity, SECONDS).0)));
    }
    let worst_lever = |row: &Row| row.worst_lever_cm.into_iter().fold(0.0, f64::max);
    errors.row("worst lever arm, cm", rows.iter().map(|it| rounded(worst_lever(it))));
    errors.row("worst delay, ms", rows.iter().map(|it| rounded(it.worst_delay_ms)));
    errors.row(
        "within 3 sigma, %",
        rows.iter().map(|it| format!("{:.1}", it.within_3_sigma * 100.0)),
    );
    page.heading("Errors at the end").table(errors).paragraph(
        "The first three columns are the paper's filter, which knows the slave's grade and leaves \
         the lever arm and the delay as given. navd assumes an uncalibrated MEMS unit. \
         All but the last match velocity alone.",
    );
    let mut yaw = Table::new(head("arcmin"));
    for (leg, second) in [("start", 1)].into_iter().chain(LEGS) {
        yaw.row(
            format!("{leg}, {second} s"),
            tallies.iter().map(|it| rounded(it.at(YAW, second).1)),
        );
    }
    page.heading("The sigma of yaw after each leg").table(yaw);

    let plot = |title: String, unit, from: u32, value: &dyn Fn(&Tally, u32) -> f64| {
        tallies.iter().zip(FILTERS).fold(
            Plot::new(title, "seconds", unit),
            |plot, (it, (name, ..))| {
                let points = (from..=SECONDS).map(|second| (f64::from(second), value(it, second)));
                plot.line(name, points)
            },
        )
    };
    let observed = plot("States observed".into(), "count", 1, &Tally::observed_at);
    let late_yaw = plot("Sigma of yaw, late".into(), "arcmin", 100, &|it, t| it.at(YAW, t).1);
    page.heading("Observability over time").plots([
        observed.note("Of 15 states for the paper's filter and 19 for navd's, beside velocity."),
        late_yaw.note("It falls only in the turns, which end at 170 s, and from 270 to 330 s."),
    ]);
    page.heading("Errors and sigmas over time");
    for (quantity, (label, _)) in QUANTITIES.into_iter().enumerate() {
        let unit = label.split_once(", ").map_or(label, |(_, unit)| unit);
        page.plots([
            plot(format!("Error of {label}"), unit, 1, &|it, t| it.at(quantity, t).0).log_log(),
            plot(format!("Sigma of {label}"), unit, 1, &|it, t| it.at(quantity, t).1).log_log(),
        ]);
    }
    page
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows<const N: usize>(filters: [usize; N], seeds: u64) -> [Row; N] {
        let (truth, mut tallies) = (FlightTruth::new(), filters.map(|_| Tally::new()));
        for sortie in (1..=seeds).map(|seed| truth.sortie(seed)) {
            for (filter, tally) in filters.iter().zip(&mut tallies) {
                tally.add(&fly(*filter, &sortie, NOMINAL_LEVER).unwrap());
            }
        }
        tallies.map(|tally| tally.row(""))
    }

    fn assert_yaw_needs_acceleration(row: &Row) {
        let [start, cruise, turns, second_cruise, surge, last_cruise] = row.yaw_sd_by_leg_arcmin;
        let learned = [turns < cruise / 10.0, surge < second_cruise];
        let idle = [cruise > 0.9 * start, second_cruise > turns, last_cruise > surge];
        assert_eq!((learned, idle), ([true; 2], [true; 3]), "{:?}", row.yaw_sd_by_leg_arcmin);
        let errors = row.yaw_by_leg_arcmin;
        assert!(errors[1] > 0.9 * errors[0] && errors[2] < errors[1] / 5.0, "{errors:?}");
    }

    fn assert_finds_lever_and_delay(row: &Row) {
        assert!(row.worst_lever_cm.iter().all(|&cm| cm < 5.0), "{:?}", row.worst_lever_cm);
        assert!(row.worst_delay_ms < 2.0, "{}", row.worst_delay_ms);
        assert!(row.within_3_sigma > 0.97, "{}", row.within_3_sigma);
    }

    fn assert_the_flight_over(seeds: u64) {
        let [paper, velocity, full] = rows([0, 3, 4], seeds);
        assert_yaw_needs_acceleration(&paper);
        assert_yaw_needs_acceleration(&velocity);
        assert_finds_lever_and_delay(&full);
        assert!(velocity.within_3_sigma > 0.97, "{}", velocity.within_3_sigma);
        // What the paper leaves out makes its sigmas too small.
        assert!(paper.within_3_sigma < 0.9 && paper.tilt_arcmin > full.tilt_arcmin);
    }

    #[test]
    fn the_flight_shows_yaw_lever_arm_and_delay() {
        assert_the_flight_over(4);
    }

    #[test]
    fn the_papers_filter_is_honest_once_its_lever_arm_and_clock_are_right() {
        let (truth, mut tally) = (FlightTruth::new(), Tally::new());
        for mut sortie in (1..=4).map(|seed| truth.sortie(seed)) {
            sortie.master.iter_mut().for_each(|(time, _)| *time = time.plus_seconds(-DELAY));
            tally.add(&fly(0, &sortie, LEVER).unwrap());
        }
        let row = tally.row("");
        assert!(row.within_3_sigma > 0.95, "{}", row.within_3_sigma);
        assert!(row.yaw_arcmin < 4.0 && row.tilt_arcmin < 2.0);
    }

    #[test]
    #[ignore = "flies for half a minute"]
    fn the_flight_shows_them_on_fifty_seeds() {
        assert_the_flight_over(50);
    }
}
