//! Output files that appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, bail};

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// Runs `write` on a temporary file, and puts that at `path` only if all went well.
/// Refuses to replace one of the command's `inputs`.
pub fn write_whole<T>(
    path: &Path,
    inputs: &[&Path],
    write: impl FnOnce(&mut BufWriter<&File>) -> Result<T>,
) -> Result<T> {
    let cannot_write = || cannot_write(path);
    let fill = |file: &File| {
        let mut buffered = BufWriter::with_capacity(64 * 1024, file);
        let result = write(&mut buffered)?;
        buffered.flush().with_context(cannot_write)?;
        Ok(result)
    };
    if let Ok(existing) = fs::metadata(path) {
        let same =
            |input: fs::Metadata| (input.dev(), input.ino()) == (existing.dev(), existing.ino());
        if inputs.iter().any(|input| fs::metadata(input).is_ok_and(same)) {
            bail!("{} is an input of this command; choose another output", path.display());
        }
        // A device or pipe, such as /dev/stdout, must not be replaced by a file.
        if !existing.is_file() {
            return fill(&File::create(path).with_context(cannot_write)?);
        }
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    if !folder.is_dir() {
        bail!("{}: there is no folder {}", cannot_write(), folder.display());
    }
    let temporary = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
        .with_context(cannot_write)?;
    let result = fill(temporary.as_file())?;
    temporary.persist(&target).with_context(cannot_write)?;
    Ok(result)
}

pub fn write_text(path: &Path, inputs: &[&Path], text: &str) -> Result<()> {
    write_whole(path, inputs, |file| {
        let written = file.write_all(text.as_bytes()).and_then(|()| file.flush());
        // Without a sync, a power cut could leave an empty file in the old one's place. Its failure
        // is ignored, because a pipe cannot be synced.
        let _ = file.get_ref().sync_all();
        written.with_context(|| cannot_write(path))
    })
}
