//! What the demo prints.

use std::env;
use std::fmt::Write as _;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use nalgebra::{UnitQuaternion, Vector3};

use crate::earth::euler_zyx;
use crate::pipeline::Located;
use crate::sim::motion::{HandTurned, Motion};
use crate::sim::rig::{LATENCIES_S, REFERENCE, Rig, TARGET};
use crate::sim::sensors::{ImuModel, TriadErrors};
use crate::time::Monotonic;

const ROWS_PER_HEADING: u32 = 20;
const TARGET_OFFSET_S: f64 = LATENCIES_S[REFERENCE] - LATENCIES_S[TARGET];
const HEADING: &str = "
                ----------- solution --------   ------- simulated truth -----
  s  mode       north  east  roll pitch   yaw   north  east  roll pitch   yaw
                    m     m   deg   deg   deg       m     m   deg   deg   deg";

pub struct Screen {
    motion: HandTurned,
    target: ImuModel,
    start: Monotonic,
    errors_file: PathBuf,
    rows: u32,
}

impl Screen {
    pub fn new(rig: &Rig, start: Monotonic, errors_file: PathBuf) -> Self {
        Self { motion: rig.motion.clone(), target: rig.target, start, errors_file, rows: 0 }
    }

    pub fn welcome(&self, session: Option<&str>) {
        let navctl = navctl_command();
        say(&format!(
            "A simulated rig rests, and is then turned by hand and carried round a loop.\n\
             Its fibre-optic IMU, MEMS IMU, GPS and MPU-9150 talk to navd's real drivers.\n\n\
             In another terminal, try:  {navctl} status --watch\n\
             or a guided calibration:   {navctl} calibrate reference --live\n\
             Recording to {}\n\
             Let it run for a minute, then press Ctrl-C.",
            session.map_or("nowhere".into(), shortened),
        ));
    }

    pub fn compare(&mut self, Located { solution, .. }: &Located) {
        if self.rows.is_multiple_of(ROWS_PER_HEADING) {
            say(HEADING);
        }
        self.rows += 1;
        let (t, origin) = (solution.time.seconds_since(self.start), self.motion.origin());
        let truth = self.motion.truth(t, &Vector3::zeros());
        let place = solution.position.map(|position| position.value.ned_from(&origin));
        let found = cells(place, solution.body_to_ned.map(|it| it.value), solution.heading_known);
        let wanted = cells(Some(truth.position.ned_from(&origin)), Some(truth.body_to_ned), true);
        say(&format!("{t:3.0}  {:10}{found}  {wanted}", solution.mode.name()));
    }

    pub fn farewell(&self, session: Option<&str>) {
        let Some(session) = session.map(shortened) else { return };
        let (navctl, lever) = (navctl_command(), self.target.lever * 1e3);
        let mut text = format!(
            "\nThe MEMS IMU was given these errors (also in {}):\n",
            self.errors_file.display()
        );
        describe(&mut text, "gyro", &self.target.gyro, 1f64.to_degrees(), "deg/s");
        describe(&mut text, "accel", &self.target.accel, 1.0, "m/s2");
        let _ = write!(
            text,
            "  lever arm {:.1} {:.1} {:.1} mm, time offset {:.1} ms\n\n\
             Find them from the recording, and look further:\n  \
             {navctl} calibrate reference {session} --report {}\n  \
             {navctl} sessions info {session}\n  \
             {navctl} solve {session} -o {}",
            lever.x,
            lever.y,
            lever.z,
            TARGET_OFFSET_S * 1e3,
            self.errors_file.with_file_name("report.html").display(),
            self.errors_file.with_file_name("track.csv").display(),
        );
        say(&text);
    }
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
    values.map(|value| value.map_or(format!("{:>6}", "-"), |value| format!("{value:6.1}"))).concat()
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

/// A closed terminal must not stop the recording.
fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{text}");
}
