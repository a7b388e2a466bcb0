//! Retimes a recorded stream, so that each stamp also benefits from the arrivals after it.

use super::device_clock::{FREE_RUNNING, Stamp, WINDOW_S};
use super::envelope::{Envelope, Line, Prior};
use crate::time::{DeviceTime, Monotonic};

/// Replaces each stamp's time. The result has none of the small steps that a live fit makes as it learns.
pub fn retime(stamps: &mut [Stamp]) {
    for run in stamps.chunk_by_mut(|a, b| a.run == b.run) {
        retime_run(run);
    }
    for index in 1..stamps.len() {
        stamps[index].time = stamps[index].time.max(stamps[index - 1].time.plus_seconds(1e-6));
    }
}

/// Fits a line to each block of the run, and joins them at the blocks' middles.
fn retime_run(run: &mut [Stamp]) {
    let span_s = run[run.len() - 1].arrival.seconds_since(run[0].arrival);
    let blocks = (span_s / WINDOW_S).round().max(1.0) as usize;
    let fits: Vec<_> = run.chunks(run.len().div_ceil(blocks)).filter_map(fit).collect();
    for stamp in run {
        let next = fits.partition_point(|(middle, _)| *middle < stamp.device);
        let neighbours = (next.checked_sub(1).and_then(|index| fits.get(index)), fits.get(next));
        stamp.time = match neighbours {
            (Some(before), Some(after)) => between(before, after, stamp.device),
            (Some((_, line)), None) | (None, Some((_, line))) => line.host_time(stamp.device),
            (None, None) => stamp.time,
        };
    }
}

fn fit(block: &[Stamp]) -> Option<(DeviceTime, Line)> {
    let (first, last) = (block.first()?, block.last()?);
    let live_slope = last.time.seconds_since(first.time) / last.device.seconds_since(first.device);
    if !(live_slope.is_finite() && live_slope > 0.0) {
        return None;
    }
    let mut envelope = Envelope::new(
        1.5 * WINDOW_S,
        Prior { slope: live_slope, holds_for_s: 2.0, ..FREE_RUNNING },
    );
    for stamp in block {
        envelope.add(stamp.device, stamp.arrival);
        envelope.settle(stamp.arrival);
    }
    Some((block[block.len() / 2].device, envelope.line()?))
}

fn between(
    before: &(DeviceTime, Line),
    after: &(DeviceTime, Line),
    device: DeviceTime,
) -> Monotonic {
    let (start, end) = (before.1.host_time(before.0), after.1.host_time(after.0));
    let share = device.seconds_since(before.0) / after.0.seconds_since(before.0);
    start.plus_seconds(share * end.seconds_since(start))
}
