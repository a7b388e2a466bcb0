//! Judges the navigator on the random runs of `sim::campaign`, by what it publishes alone.
//!
//! A run passes if 95 % of each published quantity lies within three sigmas, and if 90 % of the
//! rows in which a quantity is due have it. The campaign passes if 95 % of its runs do, if no IMU
//! is accused, and if each quantity's median inflation over the runs is at most two.
//!
//! A quantity's inflation in a run is the median of its published sigmas, over the RMS of its
//! errors in the same rows.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use nalgebra::Vector3;

use navd_fusion::Measurement;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::{euler_zyx, wrap_angle};
use navd_fusion::internal::navigator::Navigator;
use navd_fusion::internal::output::solution::Solution;
use navd_fusion::internal::settings::{Platform, Settings};
use navd_sim::campaign::{self as sim, Mishap, Scenario, Vehicle};
use navd_sim::motion::Truth;

/// In m, m/s and degrees.
const QUANTITIES: [&str; 9] = ["n", "e", "d", "vn", "ve", "vd", "roll", "pitch", "yaw"];
const ROLL: usize = 6;
const YAW: usize = 8;

const ROWS_PER_SECOND: f64 = 4.0;
/// Beyond this pitch, roll and yaw are too near gimbal lock to be compared.
const MAX_PITCH_DEG: f64 = 80.0;

const MIN_WITHIN: f64 = 0.95;
const MIN_DELIVERED: f64 = 0.9;
const MIN_PASSING: f64 = 0.95;
const MAX_INFLATION: f64 = 2.0;

/// Tilt is due this many seconds after the first sample; position and velocity after the first fix.
const START_SECONDS: f64 = 10.0;
/// Where motion shows the heading, it is due this many seconds after the first fix.
const ALIGNMENT_SECONDS: f64 = 75.0;
/// The manual says that a coasting position may be given up once its sigma passes this, in metres.
const LOST_POSITION_SD: f64 = 1000.0;

/// The solution at one sample, against the truth.
pub struct Row {
    pub t: f64,
    pub mode: &'static str,
    pub cells: [Cell; 9],
    pub notes: Vec<String>,
}

#[derive(Clone, Copy)]
pub enum Cell {
    /// No navigator could be held to this quantity here.
    Excused,
    Withheld,
    Published {
        error: f64,
        sd: f64,
    },
}

/// What the navigator made of one scenario.
struct Outcome {
    rows: Vec<Row>,
    first_fix: Option<f64>,
    /// The first words that blamed the IMU.
    accusation: Option<String>,
    /// Why the navigator refused the input, at the end of the run.
    refusal: Option<String>,
}

fn navigate(scenario: &Scenario) -> Outcome {
    let run = scenario.run();
    let platform = match scenario.platform {
        sim::Platform::Free => Platform::Free,
        sim::Platform::Car => Platform::Car,
        sim::Platform::Boat => Platform::Boat,
        sim::Platform::Walk => Platform::Walk,
    };
    let estimates_lever = scenario.aiding.finds_lever;
    let lever = if estimates_lever { Vector3::zeros() } else { scenario.lever };
    let mut navigator =
        Navigator::new(Settings { lever, estimates_lever, platform, ..Settings::default() });
    let mut aiding = run.aiding.iter().peekable();
    let (mut rows, mut accusation, mut position_sd) = (Vec::new(), None, 0.0);
    let mut fixes = run.fixes.iter().peekable();
    // An odd stride keeps the rows from always falling at one phase of the fixes.
    let stride = (scenario.imu_hertz / ROWS_PER_SECOND) as usize | 1;
    for (index, (sample, truth)) in run.samples.iter().enumerate() {
        while let Some((_, fix)) = fixes.next_if(|(arrival, _)| *arrival <= sample.time) {
            _ = navigator.push(&Measurement::Gnss(*fix));
        }
        while let Some(reading) = aiding.next_if(|it| it.time() <= sample.time) {
            _ = navigator.push(reading);
        }
        let solution = navigator.push(&Measurement::Imu(*sample)).unwrap();
        if accusation.is_none() && navigator.has_fault() {
            accusation = Some(navigator.notes().join("; "));
        }
        if index.is_multiple_of(stride) {
            let notes = navigator.notes();
            accusation = accusation.or_else(|| notes.iter().find(|it| accuses_imu(it)).cloned());
            let mut cells = compare(scenario, &solution, truth, run.declination);
            position_sd = solution.position.and_then(|it| it.sd).map_or(position_sd, |sd| sd.max());
            // The last row with a position comes just before the sigma reaches the limit.
            if solution.position.is_none() && position_sd > 0.95 * LOST_POSITION_SD {
                cells[..ROLL].fill(Cell::Excused);
            }
            rows.push(Row { t: sample.time.seconds(), mode: solution.mode.name(), cells, notes });
        }
    }
    let first_fix = run.fixes.first().map(|(arrival, _)| arrival.seconds());
    Outcome { rows, first_fix, accusation, refusal: navigator.refusal() }
}

/// The note guesses at a fault in the IMU's signs, units, axes or lever arm, and not at one in the fixes.
pub fn accuses_imu(note: &str) -> bool {
    const SUBJECTS: [&str; 8] =
        ["IMU", "gyro", "accel", "specific force", "axis", "axes", "wrong sign", "--units"];
    let about_fixes = ["the fixes", "the receiver"].iter().any(|it| note.starts_with(it));
    note.contains("probably") && !about_fixes && SUBJECTS.iter().any(|it| note.contains(it))
        || note.contains("contradict the lever arm")
}

/// The truth is taken at the solution's `time`, because the IMU's clock is the true one. An error
/// in the estimated latency therefore counts as an error of position, which the sigma must cover.
fn compare(scenario: &Scenario, solution: &Solution, truth: &Truth, declination: f64) -> [Cell; 9] {
    let true_euler = euler_zyx(&truth.body_to_ned);
    // Without a position the declination is unknown, so a magnetometer's yaw is magnetic.
    let magnetic = scenario.magnetometer && solution.position.is_none();
    let expected_euler = true_euler - Vector3::z() * if magnetic { declination } else { 0.0 };
    let degrees = |angles: Vector3<f64>| angles.map(f64::to_degrees);
    let triads = [
        solution.position.map(|it| (it.value.ned_from(&truth.position), it.sd)),
        solution.velocity_ned.map(|it| (it.value - truth.velocity_ned, it.sd)),
        solution.body_to_ned.map(|it| {
            (degrees((euler_zyx(&it.value) - expected_euler).map(wrap_angle)), it.sd.map(degrees))
        }),
    ];
    let near_gimbal_lock = true_euler.y.abs().to_degrees() > MAX_PITCH_DEG;
    // Until its first good fix, the navigator has nothing to show that the earlier ones are wrong.
    let misled = matches!(scenario.mishap, Mishap::BadStart { to }
        if solution.time.seconds() < to + 1.0 / scenario.fix_hertz);
    std::array::from_fn(|quantity| match triads[quantity / 3] {
        _ if misled && quantity < ROLL => Cell::Excused,
        _ if near_gimbal_lock && [ROLL, YAW].contains(&quantity) => Cell::Excused,
        _ if quantity == YAW && !solution.heading_known => Cell::Withheld,
        Some((error, Some(sd))) => {
            Cell::Published { error: error[quantity % 3], sd: sd[quantity % 3] }
        }
        _ => Cell::Withheld,
    })
}

/// The time from which a navigator must publish the quantity, if it must at all.
fn due_from(scenario: &Scenario, first_fix: Option<f64>, quantity: usize) -> Option<f64> {
    // A course shows the heading of an IMU that faces forward in a car, and sharp turns show that
    // of any IMU. In a long tunnel a cheap gyro may honestly lose it again.
    let follows_course = scenario.platform == sim::Platform::Car && scenario.is_mounted_forward();
    let turns = matches!(scenario.vehicle, Vehicle::TownCar | Vehicle::Plane) && !scenario.straight;
    let has_heading =
        (follows_course || turns) && !matches!(scenario.mishap, Mishap::Tunnel { .. });
    match quantity {
        ..ROLL => first_fix.map(|t| t + START_SECONDS),
        YAW => first_fix.filter(|_| has_heading).map(|t| t + ALIGNMENT_SECONDS),
        _ => Some(START_SECONDS),
    }
}

/// One quantity in one run. A figure is `None` if there were no rows to take it from.
pub struct Score {
    /// The share of the published rows that lie within three sigmas.
    within: Option<f64>,
    rms_error: Option<f64>,
    inflation: Option<f64>,
    /// The share of all rows that were published.
    published: Option<f64>,
    /// The share of the due rows that were published.
    delivered: Option<f64>,
}

impl Score {
    pub fn of(rows: &[Row], quantity: usize, due_from: Option<f64>) -> Self {
        let cells = rows.iter().filter_map(|row| match row.cells[quantity] {
            Cell::Excused => None,
            Cell::Withheld => Some((row.t, None)),
            Cell::Published { error, sd } => Some((row.t, Some((error, sd)))),
        });
        let values = cells.clone().filter_map(|(_, value)| value);
        let due = cells.clone().filter(|(t, _)| due_from.is_some_and(|from| *t >= from));
        let rms_error = mean(values.clone().map(|(error, _)| error * error)).map(f64::sqrt);
        let median_sd = median(values.clone().map(|(_, sd)| sd));
        Self {
            within: share(values.map(|(error, sd)| error.abs() <= 3.0 * sd)),
            rms_error,
            inflation: median_sd.zip(rms_error).map(|(sd, error)| sd / error),
            published: share(cells.map(|(_, value)| value.is_some())),
            delivered: share(due.map(|(_, value)| value.is_some())),
        }
    }

    fn is_overconfident(&self) -> bool {
        self.within.is_some_and(|it| it < MIN_WITHIN)
    }

    fn is_withheld(&self) -> bool {
        self.delivered.is_some_and(|it| it < MIN_DELIVERED)
    }
}

pub struct Verdict {
    pub scenario: Scenario,
    pub scores: [Score; 9],
    pub accusation: Option<String>,
    pub refusal: Option<String>,
}

impl Verdict {
    fn on(scenario: Scenario) -> Self {
        let Outcome { rows, first_fix, accusation, refusal } = navigate(&scenario);
        let scores = std::array::from_fn(|quantity| {
            Score::of(&rows, quantity, due_from(&scenario, first_fix, quantity))
        });
        Self { scenario, scores, accusation, refusal }
    }

    fn passes(&self) -> bool {
        let failed = |score: &Score| score.is_overconfident() || score.is_withheld();
        self.accusation.is_none() && !self.scores.iter().any(failed)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ->", self.scenario)?;
        for (name, score) in QUANTITIES.iter().zip(&self.scores) {
            if score.is_overconfident() {
                write!(f, " {name} {} within,", percent(score.within))?;
            }
            if score.is_withheld() {
                write!(f, " {name} {} published,", percent(score.delivered))?;
            }
        }
        if let Some(words) = &self.accusation {
            write!(f, " ACCUSED: {words}")?;
        } else if let Some(words) = &self.refusal {
            write!(f, " refused: {words}")?;
        }
        Ok(())
    }
}

/// The results of a campaign. It displays as a line per failed run, breakdowns and totals.
pub struct Report(pub Vec<Verdict>);

impl Report {
    pub fn of(scenarios: impl Iterator<Item = Scenario>) -> Self {
        Self(scenarios.map(Verdict::on).collect())
    }

    /// Whether the campaign meets every criterion.
    pub fn passes(&self) -> bool {
        1.0 - self.failures() as f64 / self.0.len() as f64 >= MIN_PASSING
            && self.is_fair_and_modest()
    }

    pub fn failures(&self) -> usize {
        self.0.iter().filter(|it| !it.passes()).count()
    }

    /// No IMU is accused, and no quantity's sigmas are inflated.
    pub fn is_fair_and_modest(&self) -> bool {
        let modest = |quantity| {
            self.median(quantity, |it| it.inflation).is_none_or(|it| it <= MAX_INFLATION)
        };
        self.0.iter().all(|it| it.accusation.is_none()) && (0..QUANTITIES.len()).all(modest)
    }

    fn median(&self, quantity: usize, figure: fn(&Score) -> Option<f64>) -> Option<f64> {
        median(self.0.iter().filter_map(|it| figure(&it.scores[quantity])))
    }

    fn breakdown(
        &self,
        f: &mut fmt::Formatter<'_>,
        title: &str,
        group_of: fn(&Scenario) -> String,
    ) -> fmt::Result {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for verdict in &self.0 {
            groups.entry(group_of(&verdict.scenario)).or_default().push(verdict);
        }
        writeln!(f, "\n{title:20} runs passed overconfident withheld accused inflation")?;
        for (name, group) in groups {
            let count = |test: fn(&Verdict) -> bool| group.iter().filter(|it| test(it)).count();
            let scores = group.iter().flat_map(|it| &it.scores);
            writeln!(
                f,
                "{name:20} {:4} {:6} {:13} {:8} {:7} {:>9}",
                group.len(),
                count(Verdict::passes),
                count(|it| it.scores.iter().any(Score::is_overconfident)),
                count(|it| it.scores.iter().any(Score::is_withheld)),
                count(|it| it.accusation.is_some()),
                decimal(median(scores.filter_map(|it| it.inflation)), 2),
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for verdict in self.0.iter().filter(|it| !it.passes()) {
            writeln!(f, "{}", verdict.to_string().trim_end_matches(','))?;
        }
        self.breakdown(f, "vehicle", |it| format!("{:?}", it.vehicle))?;
        self.breakdown(f, "grade", |it| format!("{:?}", it.grade))?;
        self.breakdown(f, "receiver", |it| {
            it.receiver.map_or("None".into(), |receiver| format!("{receiver:?}"))
        })?;
        self.breakdown(f, "mishap", |it| it.mishap.name())?;
        self.breakdown(f, "speed sensor", |it| {
            it.aiding.speed.map_or("None".into(), |(sensor, _)| format!("{sensor:?}"))
        })?;
        self.breakdown(f, "its fault", |it| {
            it.aiding.speed.map_or("No sensor".into(), |(_, fault)| format!("{fault:?}"))
        })?;
        self.breakdown(f, "barometer's fault", |it| {
            it.aiding.barometer.map_or("No sensor".into(), |fault| format!("{fault:?}"))
        })?;
        self.breakdown(f, "lever arm", |it| {
            if it.aiding.finds_lever { "Estimated" } else { "Given" }.into()
        })?;
        self.breakdown(f, "total", |_| "All".into())?;

        writeln!(f, "\nquantity  honest runs  rows published  due rows  median RMS  inflation")?;
        for (quantity, name) in QUANTITIES.iter().enumerate() {
            let scores = || self.0.iter().map(|it| &it.scores[quantity]);
            writeln!(
                f,
                "{name:8} {:>12} {:>15} {:>9} {:>11} {:>10}",
                percent(share(scores().filter_map(|it| it.within).map(|it| it >= MIN_WITHIN))),
                percent(mean(scores().filter_map(|it| it.published))),
                percent(mean(scores().filter_map(|it| it.delivered))),
                decimal(self.median(quantity, |it| it.rms_error), 3),
                decimal(self.median(quantity, |it| it.inflation), 2),
            )?;
        }
        writeln!(
            f,
            "\n{}: {} of the runs pass. The campaign needs {}, no IMU accused, and no quantity's \
             inflation above {MAX_INFLATION}.",
            if self.passes() { "Passed" } else { "Failed" },
            percent(share(self.0.iter().map(Verdict::passes))),
            percent(Some(MIN_PASSING)),
        )
    }
}

/// One seed's rows as CSV, in m, m/s and degrees, under a comment that names the scenario.
pub fn dump(seed: u64) -> String {
    dump_scenario(&Scenario::draw(seed))
}

fn dump_scenario(scenario: &Scenario) -> String {
    let columns = QUANTITIES.map(|name| format!("{name},sd_{name}")).join(",");
    let mut csv = format!("# {scenario}\nt,mode,{columns},notes\n");
    for Row { t, mode, cells, notes } in navigate(scenario).rows {
        let cells = cells.map(|cell| match cell {
            Cell::Published { error, sd } => format!("{error:.4},{sd:.4}"),
            Cell::Excused | Cell::Withheld => ",".into(),
        });
        let notes = notes.join("; ").replace('"', "\"\"");
        writeln!(csv, "{t:.3},{mode},{},\"{notes}\"", cells.join(",")).expect("a string grows");
    }
    csv
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn share(tests: impl Iterator<Item = bool>) -> Option<f64> {
    mean(tests.map(f64::from))
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |it| format!("{:.1}%", 100.0 * it))
}

fn decimal(value: Option<f64>, places: usize) -> String {
    value.map_or("-".into(), |it| format!("{it:.places$}"))
}
