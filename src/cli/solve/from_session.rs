//! Navigation on a recorded session.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use super::sink::Sink;
use crate::config::Config;
use crate::fusion::{FixCounts, Navigator};
use crate::pipeline::Output;
use crate::session::renavigate::{Afresh, Navigated};
use crate::session::replay::{Replay, Step};
use crate::session::timeline::Timeline;

/// As the daemon would, from its state when the recording began.
pub fn replay(path: &Path, mut replay: Replay, sink: &mut Sink<impl Write>) -> Result<FixCounts> {
    let mut timeline = Timeline::of(path)?;
    // A recording that began in mid-run starts with the counts so far.
    let mut before = None;
    replay.run_and_warn(|pipeline, step| {
        let Step::Event(event, outputs) = step else { return Ok(()) };
        let navigation = pipeline.navigation();
        before.get_or_insert_with(|| navigation.fix_counts());
        timeline.follow(pipeline, event.time);
        for output in outputs {
            match (output, navigation.account()) {
                (Output::Solution(it), Some(navigator)) => {
                    sink.add(timeline.label(it.solution.gnss_time), &it.solution, navigator)?;
                }
                (Output::Aid(record), _) => sink.add_aid(record),
                (Output::Fix { sensor, fix, .. }, _) if navigation.listens_to(*sensor) => {
                    sink.add_fix(fix);
                }
                _ => {}
            }
        }
        Ok(())
    })?;
    Ok(replay.pipeline.navigation().fix_counts().since(before.unwrap_or_default()))
}

pub fn afresh(
    path: &Path,
    replay: Replay,
    config: &Config,
    keeps_trails: bool,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    ensure!(
        !keeps_trails || (config.array.is_none() && config.rotary.is_none()),
        "gyro-free and rotational navigation have no backward pass; leave out --smooth"
    );
    let (mut timeline, mut counts) = (Timeline::of(path)?, FixCounts::default());
    replay.navigate_afresh(config, &[Afresh { only: None, keeps_trails }], |pipeline, step| {
        match step {
            Navigated::Event(time) => timeline.follow(pipeline, time),
            Navigated::Fix { fix, admitted } => *admitted = sink.add_fix(fix),
            Navigated::Solution { solution, navigation, .. } => {
                counts = navigation.fix_counts();
                let aids = navigation.navigator().into_iter().flat_map(Navigator::fresh_aids);
                aids.for_each(|record| sink.add_aid(record));
                if let Some(account) = navigation.account() {
                    sink.add(timeline.label(solution.gnss_time), solution, account)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(counts)
}
