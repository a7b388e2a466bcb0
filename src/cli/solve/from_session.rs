//! Navigation on a recorded session.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use super::args::Args;
use super::sink::Sink;
use crate::calibration::Calibration;
use crate::config::{Config, Navigation, Role};
use crate::fusion::{FixCounts, Navigator};
use crate::pipeline::Output;
use crate::session::renavigate::{Renavigation, RenavigationEvent};
use crate::session::replay::{Replay, ReplayStep};
use crate::session::timeline::Timeline;

pub fn solve(
    args: &Args,
    path: &Path,
    mut replay: Replay,
    navigation: Navigation,
    calibration: Option<Calibration>,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let config = replay.setup().config.with_navigation(navigation.clone())?;
    if navigation != replay.setup().config.navigation {
        replay = replay.navigating_as(navigation)?;
    }
    if let Some(calibration) = calibration {
        let (index, sensor) = config.imu(calibration.sensor(), Role::Target)?;
        let calibration = calibration.for_sensor(&sensor.name, &sensor.driver)?;
        replay = replay.calibrating(index, calibration);
        let imus = config.sensors().filter(|it| it.role.is_imu());
        let first = imus.min_by_key(|it| config.navigation.rank(it));
        if let Some(first) = first.filter(|it| it.name != sensor.name) {
            tracing::warn!(
                "the calibration is for {}, but {} navigates; choose with navigation.imu in --config",
                sensor.name,
                first.name
            );
        }
    }
    if args.smooth || !args.withhold.is_empty() {
        return renavigate(path, replay, &config, args.smooth, sink);
    }
    replay_as_live(path, replay, sink)
}

/// Repeats the daemon's own navigation, starting from its state when the recording began.
fn replay_as_live(
    path: &Path,
    mut replay: Replay,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let mut timeline = Timeline::of(path)?;
    // A recording that began in mid-run inherits the daemon's counts, which are subtracted at the
    // end.
    let mut before = None;
    replay.run_and_warn(|pipeline, step| {
        let ReplayStep::Event(event, outputs) = step else { return Ok(()) };
        let navigation = pipeline.navigation();
        before.get_or_insert_with(|| navigation.fix_counts());
        timeline.follow(pipeline, event.time);
        for output in outputs {
            match (output, navigation.diagnostics()) {
                (Output::Solution(it), Some(navigator)) => {
                    sink.follow_lever(navigation.lever());
                    sink.add(timeline.label(it.solution.gnss_time), &it.solution, navigator)?;
                }
                (Output::Aid(record), _) => sink.add_aid(record),
                _ => {
                    if let Some((_, fix)) = navigation.fix_to_fuse(output) {
                        sink.add_fix(fix);
                    }
                }
            }
        }
        Ok(())
    })?;
    Ok(replay.pipeline.navigation().fix_counts().since(before.unwrap_or_default()))
}

/// Starts a new navigator on the recorded measurements, which lets fixes be withheld and the
/// forward log be kept.
fn renavigate(
    path: &Path,
    replay: Replay,
    config: &Config,
    keeps_forward_log: bool,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    ensure!(
        !keeps_forward_log || (config.array.is_none() && config.rotary.is_none()),
        "gyro-free and rotational navigation have no backward pass; leave out --smooth"
    );
    let (mut timeline, mut counts) = (Timeline::of(path)?, FixCounts::default());
    replay.renavigate(
        config,
        &[Renavigation { only: None, keeps_forward_log }],
        |pipeline, step| {
            match step {
                RenavigationEvent::Event(time) => timeline.follow(pipeline, time),
                RenavigationEvent::Fix { fix, admitted } => *admitted = sink.add_fix(fix),
                RenavigationEvent::Solution { solution, navigation, .. } => {
                    counts = navigation.fix_counts();
                    sink.follow_lever(navigation.lever());
                    let aids = navigation.navigator().into_iter().flat_map(Navigator::fresh_aids);
                    aids.for_each(|record| sink.add_aid(record));
                    if let Some(diagnostics) = navigation.diagnostics() {
                        sink.add(timeline.label(solution.gnss_time), solution, diagnostics)?;
                    }
                }
            }
            Ok(())
        },
    )?;
    Ok(counts)
}
