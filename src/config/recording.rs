//! The section `[recording]`.

use std::path::PathBuf;

use anyhow::Result;
use serde::Deserialize;

use super::ensure_within;

const USUAL_RESERVE_BYTES: u64 = 500_000_000;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Recording {
    pub directory: PathBuf,
    pub autostart: bool,
    pub max_file_minutes: f64,
    pub max_file_mb: f64,
    pub reserve_mb: Option<f64>,
    pub delete_oldest: bool,
}

impl Default for Recording {
    fn default() -> Self {
        Self {
            directory: "/var/lib/navd/sessions".into(),
            autostart: false,
            max_file_minutes: 60.0,
            max_file_mb: 1000.0,
            reserve_mb: None,
            delete_oldest: false,
        }
    }
}

impl Recording {
    /// How many bytes recording leaves free on a disk of this size.
    pub fn reserve_bytes(&self, disk_bytes: u64) -> u64 {
        self.reserve_mb.map_or(USUAL_RESERVE_BYTES.min(disk_bytes / 20), |mb| (mb * 1e6) as u64)
    }

    pub(super) fn check(&self) -> Result<()> {
        // A file's length is limited because its index is held in memory until it is closed.
        ensure_within("recording.max_file_minutes", self.max_file_minutes, 0.1..=360.0)?;
        ensure_within("recording.max_file_mb", self.max_file_mb, 1.0..=1e5)?;
        ensure_within("recording.reserve_mb", self.reserve_mb.unwrap_or(0.0), 0.0..=1e9)
    }
}
