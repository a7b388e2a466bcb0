//! Copies all that can be read of a session into a whole, indexed file.

use std::path::Path;

use anyhow::{Context, Result};

use super::channels;
use super::replay::{Replay, ReplayStep};
use super::writer::SessionWriter;
use crate::export::whole_file::write_whole;

/// Writes the copy, and returns the finished replay, whose `condition` says what was lost.
pub fn repair(session: &Path, output: &Path) -> Result<Replay> {
    let mut replay = Replay::open(session)?.without_navigating()?;
    let known: Vec<_> =
        channels::all(&replay.setup().config).iter().map(|channel| channel.id).collect();
    let cannot_write = || format!("cannot write {}", output.display());
    write_whole(output, &[session], |file| {
        let mut writer = SessionWriter::new(file, replay.setup()).with_context(cannot_write)?;
        replay.run(|_, step| match step {
            ReplayStep::Stored(message) if known.contains(&message.channel) => {
                writer.write(message).with_context(cannot_write)
            }
            _ => Ok(()),
        })?;
        writer.finish().with_context(cannot_write)
    })?;
    Ok(replay)
}
