//! What the demo prints.

use std::env;
use std::fmt::Write as _;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};

use crate::bus::Report;
use crate::earth::euler_zyx;
use crate::pipeline::PublishedSolution;
use crate::pipeline::status::Status;
use crate::sim::motion::Motion;
use crate::sim::rig::{LATENCIES_S, REFERENCE, Rig, TARGET};
use crate::sim::sensors::{ImuModel, TriadErrors};
use crate::sim::wired::Vehicle;
use crate::time::Monotonic;

pub const ERRORS_FILE: &str = "simulated-errors.json";
const ROWS_PER_HEADING: u32 = 20;
const TARGET_OFFSET_S: f64 = LATENCIES_S[REFERENCE] - LATENCIES_S[TARGET];
const HEADING: &str = "
                ----------- solution ----------  ------- simulated truth -------
  s  mode        north   east  roll pitch   yaw   north   east  roll pitch   yaw
                     m      m   deg   deg   deg       m      m   deg   deg   deg";

pub struct Screen {
    motion: Arc<dyn Motion + Send + Sync>,
    story: String,
    /// The errors given to the target IMU. Only the rig demo has them, for the user to find by
    /// calibrating.
    target: Option<ImuModel>,
    start: Monotonic,
    folder: PathBuf,
    rows: u32,
}

impl Screen {
    pub fn of_rig(rig: &Rig, start: Monotonic, folder: &Path) -> Self {
        let story = "A simulated rig rests, and is then turned by hand and carried round a loop.\n\
             Its fibre-optic IMU, MEMS IMU, GPS and MPU-9150 talk to navd's real drivers.";
        let (motion, folder) = (Arc::new(rig.motion.clone()), folder.to_owned());
        Self { motion, story: story.into(), target: Some(rig.target), start, folder, rows: 0 }
    }

    pub fn of_vehicle(vehicle: &Vehicle, start: Monotonic, folder: &Path) -> Self {
        let story = format!(
            "{}\nThe devices are simulated, and talk to navd's real drivers.",
            vehicle.story
        );
        Self {
            motion: vehicle.motion.clone(),
            story,
            target: None,
            start,
            folder: folder.to_owned(),
            rows: 0,
        }
    }

    pub fn welcome(&self, session: Option<&str>) {
        let navctl = navctl_command();
        let guided = format!("or a guided calibration:   {navctl} calibrate reference --live\n");
        say(&format!(
            "{}\n\nIn another terminal, try:  {navctl} status --watch\n{}\
             Recording to {}\n\
             Let it run for a minute, then press Ctrl-C.",
            self.story,
            self.target.map_or("", |_| &guided),
            session.map_or("nowhere".into(), shortened),
        ));
    }

    pub fn compare(
        &mut self,
        PublishedSolution { solution, .. }: &PublishedSolution,
        status: &Status,
    ) {
        if self.rows.is_multiple_of(ROWS_PER_HEADING) {
            findings(status).filter(|_| self.rows > 0).inspect(|text| say(&format!("\n{text}")));
            say(HEADING);
        }
        self.rows += 1;
        let (t, origin) = (solution.time.seconds_since(self.start), self.motion.origin());
        let truth = self.motion.truth(t, &Vector3::zeros());
        let place = solution.position.map(|position| position.value.ned_from(&origin));
        let found = cells(place, solution.body_to_ned.map(|it| it.value), solution.heading_known);
        let wanted = cells(Some(truth.position.ned_from(&origin)), Some(truth.body_to_ned), true);
        say(&format!("{t:3.0}  {:10}{found} {wanted}", solution.mode.name()));
    }

    pub fn farewell(&self, Report { status, recording }: &Report) {
        let Some(session) = recording.path.as_deref().map(shortened) else { return };
        let (navctl, file) =
            (navctl_command(), |name| self.folder.join(name).display().to_string());
        let mut text = findings(status).map(|text| format!("\n{text}\n")).unwrap_or_default();
        if let Some(target) = &self.target {
            let _ = writeln!(
                text,
                "\nThe MEMS IMU was given these errors (also in {}):",
                file(ERRORS_FILE)
            );
            describe(&mut text, "gyro", &target.gyro, 1f64.to_degrees(), "deg/s");
            describe(&mut text, "accel", &target.accel, 1.0, "m/s2");
            let ([x, y, z], offset) = ((target.lever * 1e3).into(), TARGET_OFFSET_S * 1e3);
            let _ = writeln!(
                text,
                "  lever arm {x:.1} {y:.1} {z:.1} mm, time offset {offset:.1} ms\n\n\
                 Find them from the recording, and look further:\n  \
                 {navctl} calibrate reference {session} --report {}",
                file("report.html"),
            );
        } else {
            text += "\nLook further:\n";
        }
        if status.transfer.is_some() {
            let _ = writeln!(text, "  {navctl} align {session} --report {}", file("report.html"));
        }
        say(&format!(
            "{text}  {navctl} sessions info {session}\n  {navctl} solve {session} -o {}",
            file("track.csv")
        ));
    }
}

/// A few lines on the special mode, or else on the installation and the heave.
fn findings(status: &Status) -> Option<String> {
    let heave = status.solution.heave_m.map(|up| ("heave", format!("{up:.2} m")));
    let facts = status.navigation.installation.facts().chain(heave);
    let lines = Vec::from_iter(facts.map(|(label, text)| format!("{label:12}{text}")));
    status.special_mode_text().or_else(|| (!lines.is_empty()).then(|| lines.join("\n")))
}

pub fn errors_as_json(rig: &Rig) -> String {
    format!("{:#}\n", rig.target.errors_as_json(TARGET_OFFSET_S))
}

fn describe(text: &mut String, name: &str, errors: &TriadErrors, bias_scale: f64, unit: &str) {
    let _ = writeln!(text, "  {:30}   bias, {unit}", format!("{name} matrix"));
    for (row, bias) in errors.matrix.row_iter().zip(&errors.bias) {
        let _ = writeln!(
            text,
            "  {:10.6}{:10.6}{:10.6}   {:8.4}",
            row[0],
            row[1],
            row[2],
            bias * bias_scale
        );
    }
}

fn cells(
    place: Option<Vector3<f64>>,
    attitude: Option<UnitQuaternion<f64>>,
    has_heading: bool,
) -> String {
    let euler = attitude.map(|it| euler_zyx(&it).map(f64::to_degrees));
    let yaw = euler.filter(|_| has_heading).map(|it| it.z.rem_euclid(360.0));
    let values = [
        place.map(|it| it.x),
        place.map(|it| it.y),
        euler.map(|it| it.x),
        euler.map(|it| it.y),
        yaw,
    ];
    let cell = |(value, width): (Option<f64>, usize)| match value {
        Some(value) => format!("{value:width$.*}", usize::from(value.abs() < 999.0)),
        None => format!("{:>width$}", "-"),
    };
    values.into_iter().zip([7, 7, 6, 6, 6]).map(cell).collect()
}

/// How to run `navctl`, going by how this program was run.
fn navctl_command() -> String {
    let beside = env::current_exe().is_ok_and(|navd| navd.with_file_name("navctl").exists());
    if !beside && env::var_os("CARGO").is_some() {
        return "cargo run --release --bin navctl --".into();
    }
    Path::new(&env::args_os().next().unwrap_or_default())
        .with_file_name("navctl")
        .display()
        .to_string()
}

fn shortened(path: &str) -> String {
    let here = env::current_dir().unwrap_or_default();
    Path::new(path).strip_prefix(here).unwrap_or(Path::new(path)).display().to_string()
}

/// Prints a line and ignores failure, because a closed terminal must not stop the recording.
fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{text}");
}
