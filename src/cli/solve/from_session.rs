//! Navigation on a recorded session.

use std::io::Write;
use std::path::Path;

use anyhow::Result;

use super::Track;
use crate::fusion::FixCounts;
use crate::pipeline::Output;
use crate::session::replay::{Replay, Step};
use crate::session::timeline::Timeline;

pub fn solve(path: &Path, mut replay: Replay, track: &mut Track<impl Write>) -> Result<FixCounts> {
    let mut timeline = Timeline::of(path)?;
    // A recording that began in mid-run starts with the counts so far.
    let mut before = None;
    replay.run_and_warn(|pipeline, step| {
        let Step::Event(event, outputs) = step else { return Ok(()) };
        before.get_or_insert_with(|| pipeline.fix_counts());
        timeline.follow(pipeline, event.time);
        for output in outputs {
            let Output::Solution(located) = output else { continue };
            let t_nanos = timeline.label(located.solution.gnss_time);
            track.add(t_nanos, &located.solution, || pipeline.status().navigation.notes)?;
        }
        Ok(())
    })?;
    Ok(replay.pipeline.fix_counts().since(before.unwrap_or_default()))
}
