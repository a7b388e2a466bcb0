//! Runs `navctl solve` on a recording.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::table::Table;

pub fn file(recording: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(recording).join(name)
}

/// The JSON that navctl prints, or its complaint.
pub fn navctl(arguments: impl FnOnce(&mut Command) -> &mut Command) -> Result<Value, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_navctl"));
    let output = arguments(&mut command).arg("--json").output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into_owned());
    }
    Ok(serde_json::from_slice(&output.stdout).unwrap())
}

pub struct Run {
    pub folder: TempDir,
    pub summary: Value,
}

impl Run {
    fn new(imu: &Path, gnss: Option<&Path>, flags: &[&str]) -> Result<Self, String> {
        let folder = TempDir::new().unwrap();
        let summary = navctl(|it| {
            it.current_dir(&folder).args(["solve", "-o", "out.csv", "--imu"]).arg(imu);
            it.args(gnss.iter().flat_map(|path| [Path::new("--gnss"), path])).args(flags)
        })?;
        Ok(Self { folder, summary })
    }

    pub fn whole(recording: &str, flags: &[&str]) -> Self {
        Self::new(&file(recording, "imu.csv"), Some(&file(recording, "gnss.csv")), flags).unwrap()
    }

    pub fn without_fixes(recording: &str) -> Result<Self, String> {
        Self::new(&file(recording, "imu.csv"), None, &[])
    }

    /// On the recording's IMU and fixes, as `change` leaves each of them.
    pub fn altered(recording: &str, change: impl Fn(Table) -> Table, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let [imu, gnss] = ["imu.csv", "gnss.csv"].map(|name| {
            change(Table::read(&file(recording, name))).write(&folder.path().join(name));
            folder.path().join(name)
        });
        Self::new(&imu, Some(&gnss), flags).unwrap()
    }

    pub fn solution(&self) -> Table {
        Table::read(&self.folder.path().join("out.csv"))
    }
}
