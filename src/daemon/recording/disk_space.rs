//! Keeps part of the disk free, so that recording cannot starve the rest of the system.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::config::Recording;
use crate::session::reader::SessionReader;

/// A new file is begun only if this many bytes are free beyond the reserve. Otherwise a nearly full
/// disk would collect tiny files.
const ROOM_TO_BEGIN: u64 = 5_000_000;

#[derive(Clone, Copy)]
pub struct Space {
    pub free: u64,
    pub size: u64,
}

impl Space {
    #[allow(clippy::useless_conversion, reason = "these are 32 bits wide on a 32-bit Pi")]
    pub fn of(directory: &Path) -> Result<Self> {
        let disk = nix::sys::statvfs::statvfs(directory)?;
        let bytes = |blocks| u64::from(blocks) * u64::from(disk.fragment_size());
        Ok(Self { free: bytes(disk.blocks_available()), size: bytes(disk.blocks()) })
    }
}

/// Fails unless there is room to go on with the `open` file, or to begin one. If the config allows,
/// it deletes the oldest sessions to make room.
pub fn ensure_room(
    config: &Recording,
    open: Option<&Path>,
    space: impl Fn(&Path) -> Result<Space>,
) -> Result<()> {
    // If the file system cannot report its free space, recording goes on until a write fails.
    while let Ok(Space { free, size }) = space(&config.directory) {
        let reserve = config.reserve_bytes(size);
        if free >= reserve + open.map_or(ROOM_TO_BEGIN.min(reserve), |_| 0) {
            break;
        }
        let reserve_mb = reserve / 1_000_000;
        let Some(oldest) =
            config.delete_oldest.then(|| oldest_session(&config.directory, open)).flatten()
        else {
            let remedy = if config.delete_oldest { "" } else { ", or set recording.delete_oldest" };
            bail!("the disk is down to its reserve of {reserve_mb} MB; make room{remedy}");
        };
        fs::remove_file(&oldest).with_context(|| format!("cannot delete {}", oldest.display()))?;
        tracing::info!("deleted {} to keep {reserve_mb} MB free", oldest.display());
    }
    Ok(())
}

/// The oldest closed session directly in this folder. Files that navd did not record are never
/// chosen.
fn oldest_session(directory: &Path, open: Option<&Path>) -> Option<PathBuf> {
    let dated = fs::read_dir(directory).ok()?.filter_map(|entry| {
        let entry = entry.ok()?;
        let (path, found) = (entry.path(), entry.metadata().ok()?);
        let is_closed_file = found.is_file() && Some(&*path) != open && path.extension()? == "mcap";
        is_closed_file.then_some((found.modified().ok()?, path))
    });
    let mut dated: Vec<_> = dated.collect();
    dated.sort();
    dated.into_iter().map(|(_, path)| path).find(|path| SessionReader::open(path).is_ok())
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use super::*;

    #[test]
    fn the_oldest_sessions_go_only_if_the_config_says_so_and_nothing_else_does() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        for (age, name) in ["d.mcap", "a.mcap", "c.mcap", "open.mcap", "foreign.mcap", "copy.bak"]
            .iter()
            .enumerate()
        {
            let session = include_bytes!("../../../tests/fixtures/session-v1.mcap");
            fs::write(path(name), if *name == "foreign.mcap" { &session[..8] } else { session })
                .unwrap();
            let written = SystemTime::now() - Duration::from_secs(60 * age as u64);
            fs::File::open(path(name)).unwrap().set_modified(written).unwrap();
        }
        // Each file takes 10 MB of 100.
        let space = |it: &Path| {
            Ok(Space {
                free: (10 - fs::read_dir(it)?.count() as u64) * 10_000_000,
                size: 100_000_000,
            })
        };
        let keeping = |reserve_mb, delete_oldest| {
            let config = Recording {
                directory: path(""),
                reserve_mb: Some(reserve_mb),
                delete_oldest,
                ..Recording::default()
            };
            let kept = ensure_room(&config, Some(&path("open.mcap")), space)
                .map_err(|error| error.to_string());
            (kept, ["a.mcap", "c.mcap", "d.mcap"].map(|name| path(name).exists()))
        };
        assert_eq!(keeping(40.0, true), (Ok(()), [true; 3]));
        let (refusal, left) = keeping(55.0, false);
        assert!(refusal.unwrap_err().contains("reserve of 55 MB") && left == [true; 3]);
        assert_eq!(keeping(55.0, true), (Ok(()), [false, false, true]));
        assert!(keeping(99.0, true).0.is_err());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
    }
}
