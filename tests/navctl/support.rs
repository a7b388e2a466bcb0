//! Runs `navctl`, and reads what it prints.

use std::path::Path;
use std::process::{Command, Output};

use nalgebra::{Matrix3, Vector3};
use serde_json::Value;

pub fn run(folder: &Path, args: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_navctl")).current_dir(folder).args(args).output().unwrap()
}

/// Runs a command whose arguments are parted by single spaces.
pub fn navctl(folder: &Path, command: &str) -> Output {
    run(folder, &Vec::from_iter(command.split(' ')))
}

/// The text that a run printed, which must have succeeded.
#[track_caller]
pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn parsed(output: Output) -> Value {
    serde_json::from_str(&printed(output)).unwrap()
}

#[track_caller]
pub fn json(folder: &Path, command: &str) -> Value {
    parsed(navctl(folder, &format!("{command} --json")))
}

#[track_caller]
pub fn assert_fails(folder: &Path, command: &str, code: i32, cause: &str) {
    let output = navctl(folder, command);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && message.contains(cause), "{command}: {message}");
}

pub fn vector(value: &Value) -> Vector3<f64> {
    Vector3::from_fn(|i, _| value[i].as_f64().unwrap())
}

pub fn matrix(value: &Value) -> Matrix3<f64> {
    Matrix3::from_fn(|i, j| value[i][j].as_f64().unwrap())
}
