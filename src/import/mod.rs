//! Opens a command's input, whatever its format: a file per format, and one table that lists them.

mod input;
mod pose_table;
mod receiver_log;
mod recording;
mod session;
#[cfg(test)]
mod tests;
mod text_table;

use std::path::Path;

use anyhow::{Result, anyhow};

use crate::table::TableFlags;
use input::{Format, Input};
pub use recording::{LoggedSensor, Poses, Recording, all_imu_samples, next_imu_sample};

/// The first format that recognises an input opens it. A text table is last, as it takes anything.
const FORMATS: &[Format] = &[session::FORMAT, receiver_log::FORMAT, text_table::FORMAT];

/// Opens a command's only input, in any format.
pub fn open(path: &Path, flags: &TableFlags) -> Result<Box<dyn Recording>> {
    if log_format(path)?.is_some() {
        flags.refuse()?;
        return open_log(path);
    }
    open_each([path], flags).map(|[recording]| recording)
}

/// Opens an input that must name its own sensors, such as a session.
pub fn open_log(path: &Path) -> Result<Box<dyn Recording>> {
    // The session's reader still opens one whose first bytes are damaged, or says what is wrong.
    let format = log_format(path)?.unwrap_or(&session::FORMAT);
    (format.open)(Input::new(path))
}

/// Opens the files of one run, each of which gives one stream, and puts them on one time scale.
pub fn open_together(paths: &[&Path], flags: &TableFlags) -> Result<Vec<Box<dyn Recording>>> {
    let mut recordings = Vec::new();
    let all_hints = flags.hints(paths)?;
    let has_stated_scale = all_hints.iter().any(|hints| hints.time_scale.is_some());
    for (path, hints) in paths.iter().zip(all_hints) {
        let mut input = Input::with_hints(path, hints);
        // A session's times are on its host's clock, which no other file shares.
        let formats = FORMATS.iter().filter(|format| !format.offers_replay);
        let format = recognise(&mut input, formats)?.unwrap_or(&text_table::FORMAT);
        recordings.push((format.open)(input)?);
    }
    // A file with dates follows the first file without. No file is both, so none follows itself.
    let mut starts = paths.iter().zip(&recordings);
    let undated = starts.find_map(|(path, it)| Some((path, it.undated_start_ns()?)));
    if let Some((path, start_ns)) = undated.filter(|_| !has_stated_scale) {
        recordings.iter_mut().for_each(|it| it.follow_time_scale(path, start_ns));
    }
    Ok(recordings)
}

/// Like [`open_together`], for a fixed number of files.
pub fn open_each<const N: usize>(
    paths: [&Path; N],
    flags: &TableFlags,
) -> Result<[Box<dyn Recording>; N]> {
    open_together(&paths, flags)?.try_into().map_err(|_| anyhow!("a file was not opened"))
}

/// Whether [`Recording::replay`] would give a replay of this input. It leaves a pipe unread.
pub fn offers_replay(path: &Path) -> bool {
    log_format(path).is_ok_and(|format| format.is_some_and(|it| it.offers_replay))
}

fn log_format(path: &Path) -> Result<Option<&'static Format>> {
    recognise(&mut Input::new(path), FORMATS.iter().filter(|format| format.is_log))
}

fn recognise(
    input: &mut Input,
    formats: impl Iterator<Item = &'static Format>,
) -> Result<Option<&'static Format>> {
    for format in formats {
        if (format.recognises)(input)? {
            return Ok(Some(format));
        }
    }
    Ok(None)
}
