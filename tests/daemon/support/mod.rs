//! A private place to run the programs in, made-up sensors, and ways to read the results.

mod process;
mod sandbox;
pub mod sensors;

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

pub use process::{Process, Run};
pub use sandbox::Sandbox;

const PATIENCE: Duration = Duration::from_secs(120);
const POLL_EVERY: Duration = Duration::from_millis(100);

/// Tries until it succeeds. The last failure is shown if it never does.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let began = Instant::now();
    loop {
        match attempt() {
            Ok(found) => return found,
            Err(seen) => {
                assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}: {seen:?}")
            }
        }
        sleep(POLL_EVERY);
    }
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// From a status, or from a session's info.
#[track_caller]
pub fn sensor<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut sensors = report["sensors"].as_array().into_iter().flatten();
    sensors.find(|it| it["name"] == name).unwrap_or_else(|| panic!("no {name} in {report}"))
}

pub fn streaming(status: &Value, names: &[&str]) -> bool {
    names.iter().all(|name| sensor(status, name)["state"] == "streaming")
}

pub fn samples(report: &Value, name: &str) -> u64 {
    sensor(report, name)["samples"].as_u64().unwrap()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[track_caller]
pub fn assert_near(value: impl Into<Value>, wanted: f64, within: f64) {
    let value = value.into();
    let near = value.as_f64().is_some_and(|number| (number - wanted).abs() <= within);
    assert!(near, "{value} is not within {within} of {wanted}");
}

#[track_caller]
pub fn assert_mentions(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "wanted {parts:?} in: {message}");
}

/// The cells of a CSV column, less the empty ones.
#[track_caller]
pub fn column<T: std::str::FromStr<Err: Debug>>(file: &Path, name: &str) -> Vec<T> {
    let mut table = csv::Reader::from_path(file).unwrap();
    let index = table.headers().unwrap().iter().position(|header| header == name).unwrap();
    let cells = table.records().map(|row| row.unwrap()[index].to_owned());
    cells.filter(|cell| !cell.is_empty()).map(|cell| cell.parse().unwrap()).collect()
}

/// Every member's name, at any depth, must be on one of these pages.
#[track_caller]
pub fn assert_in_the_manual(members: &Value, pages: &str) {
    let read =
        |page| std::fs::read_to_string(format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR")));
    let manual = String::from_iter(pages.split(' ').map(|page| read(page).unwrap())).to_lowercase();
    let words = Vec::from_iter(manual.split(|it: char| !it.is_alphanumeric() && it != '_'));
    let (mut pending, mut missing) = (vec![members], Vec::new());
    while let Some(value) = pending.pop() {
        pending.extend(value.as_array().into_iter().flatten());
        for (name, member) in value.as_object().into_iter().flatten() {
            pending.push(member);
            missing.extend((!words.contains(&&*name.to_lowercase())).then_some(name));
        }
    }
    assert!(missing.is_empty(), "not in the manual: {missing:?}");
}
