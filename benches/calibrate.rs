//! `navctl calibrate reference`, from CSV files to the result: `cargo bench --bench calibrate`.

use std::path::Path;
use std::process::Command;

use divan::Bencher;

fn main() {
    divan::main();
}

fn navctl(folder: &Path, args: &[&str]) {
    let output = Command::new(env!("CARGO_BIN_EXE_navctl")).current_dir(folder).args(args).output();
    let output = output.expect("navctl runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[divan::bench(args = ["120", "1200"], sample_count = 5, sample_size = 1)]
fn seconds_of_recording(bencher: Bencher, seconds: &str) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    navctl(folder.path(), &["simulate", "handheld", "--seconds", seconds, "-o", "."]);
    let files =
        ["calibrate", "reference", "--reference", "reference.csv", "--target", "target.csv"];
    bencher.bench(|| navctl(folder.path(), &files));
}
