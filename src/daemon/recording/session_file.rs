//! A session's file on disk: its name, and getting its bytes onto the medium.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::SystemTime;

use anyhow::{Result, ensure};

/// The longest name of a session. It leaves room for a part number and the extension within a file
/// system's 255 bytes.
const MAX_NAME_BYTES: usize = 200;

/// The file name, less its extension, for the name that a caller gave.
pub fn stem(name: &str) -> Result<String> {
    if name.is_empty() {
        // The wall clock only names the file. If it is wrong or steps, `create_numbered` keeps names apart.
        return Ok(chrono::DateTime::<chrono::Utc>::from(SystemTime::now())
            .format("%Y-%m-%dT%H%M%SZ")
            .to_string());
    }
    let stem = name.strip_suffix(".mcap").unwrap_or(name);
    let plain = !stem.is_empty()
        && !stem.starts_with(['.', '-'])
        && !stem.contains(|c: char| c == '/' || c.is_control());
    ensure!(
        plain && stem.len() <= MAX_NAME_BYTES,
        "{name:?} cannot name a session: use up to {MAX_NAME_BYTES} bytes, no `/`, and no `.` or `-` first"
    );
    Ok(stem.to_owned())
}

/// Creates `stem.mcap`, or else `stem-2.mcap` and so on from the `first` number: no file is
/// ever overwritten. Returns the number too.
pub fn create_numbered<Sink>(
    directory: &Path,
    stem: &str,
    first: u32,
    create: impl Fn(&Path) -> io::Result<Sink>,
) -> io::Result<(u32, PathBuf, Sink)> {
    for number in first..u32::MAX {
        let path = directory.join(if number == 1 {
            format!("{stem}.mcap")
        } else {
            format!("{stem}-{number}.mcap")
        });
        match create(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            created => return Ok((number, path, created?)),
        }
    }
    Err(io::ErrorKind::AlreadyExists.into())
}

/// A new file whose every flush is followed by an fsync. That runs on a thread of its own, because
/// an SD card can take seconds over it, and later data must reach the kernel meanwhile.
pub struct SyncedFile {
    file: BufWriter<File>,
    syncer: Option<(SyncSender<()>, JoinHandle<()>)>,
}

impl SyncedFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = File::create_new(path)?;
        let (copy, (nudge, nudges)) = (file.try_clone()?, sync_channel(1));
        let sync = move || {
            let failures = nudges.iter().filter_map(|()| copy.sync_data().err());
            failures.take(1).for_each(|error| {
                tracing::warn!("the session may not survive a power cut: {error}")
            });
        };
        let thread = thread::Builder::new().name("fsync".into()).spawn(sync)?;
        Ok(Self { file: BufWriter::with_capacity(64 * 1024, file), syncer: Some((nudge, thread)) })
    }
}

impl Write for SyncedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()?;
        // If a nudge is already waiting, its fsync will cover these bytes too.
        let _ = self.syncer.as_ref().map(|(nudge, _)| nudge.try_send(()));
        Ok(())
    }
}

impl Drop for SyncedFile {
    fn drop(&mut self) {
        if let Some((nudge, thread)) = self.syncer.take() {
            drop(nudge);
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_the_directory() {
        for name in
            ["../x", "/etc/x", "a/b", "..", ".hidden", "-rf", "a\nb", ".mcap", &"x".repeat(201)]
        {
            assert!(stem(name).is_err(), "{name}");
        }
        assert_eq!(stem("Fahrt über den See.mcap").unwrap(), "Fahrt über den See");
    }

    #[test]
    fn a_name_that_comes_again_gets_a_new_file() {
        let folder = tempfile::tempdir().unwrap();
        let create = || create_numbered(folder.path(), "noon", 1, SyncedFile::create).unwrap();
        let (_, first, mut file) = create();
        file.write_all(b"kept").and_then(|()| file.flush()).unwrap();
        assert_eq!(create().1, folder.path().join("noon-2.mcap"));
        assert_eq!(std::fs::read(first).unwrap(), b"kept");
    }
}
