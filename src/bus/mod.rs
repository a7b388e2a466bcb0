//! The D-Bus contract that the daemon serves and `navctl` uses.

pub mod client;
pub mod dictionary;

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use zbus::connection::Builder;

use crate::pipeline::status::Status;

/// The name of both the service and its interface.
pub const NAME: &str = "org.navd.Navigation1";
pub const PATH: &str = "/org/navd/Navigation1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Bus {
    System,
    Session,
}

impl Bus {
    pub fn builder(self) -> Builder<'static> {
        match self {
            Self::System => Builder::system(),
            Self::Session => Builder::session(),
        }
    }
}

impl std::fmt::Display for Bus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::System { "the system bus" } else { "the session bus" })
    }
}

/// The daemon's whole status.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    #[serde(flatten)]
    pub status: Status,
    pub recording: RecordingStatus,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RecordingStatus {
    pub active: bool,
    pub directory: String,
    /// The file being written, or else the last one.
    pub path: Option<String>,
    pub duration_s: f64,
    pub bytes: u64,
    /// How many events were not recorded because the disk was too slow or full.
    pub lost: u64,
    pub error: Option<String>,
}

/// The socket at which the demo listens when no bus is running. Only this user can enter its
/// folder.
pub fn private_socket() -> Result<PathBuf> {
    let user = nix::unistd::geteuid().as_raw();
    let runtime =
        std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|folder| folder.is_dir());
    let folder = runtime.unwrap_or_else(std::env::temp_dir).join(format!("navd-demo-{user}"));
    let _ = DirBuilder::new().mode(0o700).create(&folder);
    let found = fs::symlink_metadata(&folder)
        .with_context(|| format!("cannot make {}", folder.display()))?;
    let private = found.is_dir() && found.uid() == user && found.mode() & 0o077 == 0;
    ensure!(private, "{} is not this user's own private folder", folder.display());
    Ok(folder.join("socket"))
}
