//! The backward pass: every solution again, in the light of all later measurements.
//!
//! The nodes of the forward log are smoothed exactly (`ekf/adjoint.rs`). Between two nodes, the
//! strapdown runs again from the first, and its miss at the second is spread over the span.

use std::sync::Arc;

use nalgebra::UnitQuaternion;

use super::forward_log::{ForwardLog, Node};
use crate::ekf::adjoint::Adjoint;
use crate::ekf::filter::Filter;
use crate::mechanization::downsampler::Downsampler;
use crate::mechanization::increment::ImuReading;
use crate::mechanization::strapdown::Kinematics;
use crate::mechanization::tuning::MAX_STEP_SECONDS;
use crate::output::solution::{Mode, Solution};
use crate::output::uncertainty::{Dispute, Uncertainty};
use crate::time::{Monotonic, nanos};

/// Collects the forward pass, of one navigator or of several that take over from each other.
#[derive(Debug, Default)]
pub struct BackwardPass {
    solutions: Vec<Solution>,
    /// The forward log of each unbroken run of a filter.
    runs: Vec<Vec<Arc<Node>>>,
}

struct SmoothedNode {
    time: Monotonic,
    filter: Filter,
    uncertainty: Uncertainty,
    /// The variance that the yaw search's other filters add to the heading, as it stood at the end of the epoch.
    heading_spread: f64,
    /// Whether a jump of the fixes that is open here comes back later, horizontally and vertically.
    returns: [bool; 2],
    /// How many jumps the filter had taken up by then.
    final_jumps: [u32; 2],
}

impl BackwardPass {
    pub fn push(&mut self, solution: &Solution) {
        self.solutions.push(*solution);
    }

    pub fn latest_time(&self) -> Option<Monotonic> {
        self.solutions.last().map(|it| it.time)
    }

    /// Call this after each solution, or each batch of them, with the leading filter's log. When
    /// another filter takes the lead, its nodes replace those that it does not share.
    pub fn follow(&mut self, ForwardLog(nodes): &ForwardLog) {
        let Some(first) = nodes.first() else { return };
        if !self.runs.last().is_some_and(|run| Arc::ptr_eq(&run[0], first)) {
            self.runs.push(vec![first.clone()]);
        }
        let Some(run) = self.runs.last_mut() else { return };
        let differs = |index: &usize| !Arc::ptr_eq(&run[*index], &nodes[*index]);
        let common = run.len().min(nodes.len());
        let shared = common - (0..common).rev().take_while(differs).count();
        run.truncate(shared);
        run.extend_from_slice(&nodes[shared..]);
    }

    /// Each smoothed solution, with the `gnss_time` that it had in the forward pass.
    pub fn finish(mut self) -> impl Iterator<Item = (Monotonic, Solution)> {
        let forward_times: Vec<_> = self.solutions.iter().map(|it| it.gnss_time).collect();
        // A standby IMU's log also covers the time before it took over. It changes no solution there,
        // because none has the time of one of its nodes.
        for run in &self.runs {
            smooth_run(run, &mut self.solutions);
        }
        // The rows before the first fix take the latency of those after it, so that time keeps increasing.
        for index in (1..self.solutions.len()).rev() {
            let (later, row) = (self.solutions[index], &mut self.solutions[index - 1]);
            if row.position.is_none() && later.gnss_time != later.time {
                row.gnss_time = Monotonic(
                    row.time.0.saturating_add(later.gnss_time.0.saturating_sub(later.time.0)),
                );
            }
            row.gnss_time = row.gnss_time.min(Monotonic(later.gnss_time.0.saturating_sub(1)));
        }
        forward_times.into_iter().zip(self.solutions)
    }
}

fn smooth_run(nodes: &[Arc<Node>], solutions: &mut [Solution]) {
    let states = nodes.last().map_or(0, |last| last.filter.kalman.size());
    let (mut adjoint, mut later) = (Adjoint::zero(states), None::<SmoothedNode>);
    for node in nodes.iter().rev() {
        let mut extra = node.extra;
        let returns = drop_excursions(&mut extra.dispute, later.as_ref());
        let same_epoch = later.filter(|later| later.filter.epoch == node.filter.epoch);
        if let Some(later) = &same_epoch {
            extra.heading = later.heading_spread;
        }
        let mut filter = node.filter.clone();
        filter.kalman.smooth(&adjoint);
        filter.correct();
        let uncertainty = Uncertainty::of(&filter, &extra, false);
        let (heading_spread, final_jumps) = (extra.heading, extra.dispute.final_jumps);
        let smoothed = SmoothedNode {
            time: node.time,
            filter,
            uncertainty,
            heading_spread,
            returns,
            final_jumps,
        };
        if let Some(later) =
            same_epoch.filter(|it| it.filter.is_sound() && smoothed.filter.is_sound())
        {
            bridge(&smoothed, &later, solutions);
        }
        (adjoint, later) = (node.span.before(&adjoint), Some(smoothed));
    }
}

/// A jump of the fixes that later returns was the receiver's, so it leaves no shift and no extra variance.
/// Returns, horizontally and vertically, whether any jump that is open before this node returns.
fn drop_excursions(dispute: &mut Dispute, later: Option<&SmoothedNode>) -> [bool; 2] {
    [(0, 0..2), (1, 2..3)].map(|(part, axes)| {
        let returns = later.is_some_and(|later| {
            later.returns[part] && later.final_jumps[part] == dispute.final_jumps[part]
        });
        let is_open = axes.clone().any(|axis| dispute.position_variance[axis] != 0.0);
        for axis in axes.filter(|_| returns) {
            (dispute.position_variance[axis], dispute.shift_ned[axis]) = (0.0, 0.0);
        }
        returns || !is_open
    })
}

/// Replaces the solutions from one node to just before the next.
fn bridge(from: &SmoothedNode, to: &SmoothedNode, solutions: &mut [Solution]) -> Option<()> {
    let index = |time| solutions.binary_search_by_key(&time, |it| it.time).ok();
    let span = index(from.time)?..=index(to.time)?;
    let rows = &mut solutions[span];
    // The strapdown would only guess across a long gap, so the forward solutions are kept there.
    if rows.windows(2).any(|pair| pair[1].time.seconds_since(pair[0].time) > 4.0 * MAX_STEP_SECONDS)
    {
        return None;
    }
    let states = run_strapdown(&from.filter, rows)?;
    let (end, wanted) = (states.last()?, &to.filter.kinematics);
    let missed_position = wanted.position.ned_from(&end.position);
    let missed_velocity = wanted.velocity_ned - end.velocity_ned;
    let missed_turn = (wanted.body_to_ned * end.body_to_ned.inverse()).scaled_axis();
    let seconds = to.time.seconds_since(from.time);
    let latencies = [from, to].map(|node| node.filter.latency);

    for (row, state) in rows.iter_mut().zip(&states).take(states.len() - 1) {
        // The correction is the cubic that starts flat, and ends at the missed position and velocity.
        let x = row.time.seconds_since(from.time) / seconds;
        let shift = missed_position * (x * x * (3.0 - 2.0 * x))
            + missed_velocity * (seconds * x * x * (x - 1.0));
        let shift_rate = missed_position * (6.0 * x * (1.0 - x) / seconds)
            + missed_velocity * (x * (3.0 * x - 2.0));
        let state = Kinematics {
            position: from.filter.earth.moved(&state.position, &shift),
            velocity_ned: state.velocity_ned + shift_rate,
            body_to_ned: UnitQuaternion::from_scaled_axis(missed_turn * x) * state.body_to_ned,
        };
        let coasted = row.mode == Mode::Coasting;
        from.uncertainty.interpolated(&to.uncertainty, x).publish(&state, &from.filter, row);
        if coasted && row.position.is_some() {
            row.mode = Mode::Coasting;
        }
        if from.filter.has_position() {
            let latency = latencies[0] + (latencies[1] - latencies[0]) * x;
            row.gnss_time = Monotonic(row.time.0.saturating_add(nanos(latency)));
        }
    }
    Some(())
}

/// The state at each row, by the strapdown alone.
fn run_strapdown(start: &Filter, rows: &[Solution]) -> Option<Vec<Kinematics>> {
    let readings = |row: &Solution| Some(ImuReading { gyro: row.raw_rate(), accel: row.force? });
    let first = rows.first()?;
    let (mut downsampler, mut filter) =
        (Downsampler::new(first.time, readings(first)?), start.clone());
    let mut states = vec![filter.kinematics];
    for row in &rows[1..] {
        if let Some(readings) = readings(row) {
            downsampler.push(row.time, readings, false);
        }
        if let Some(step) = downsampler.take_step() {
            filter.kinematics = filter.ahead(&step.raw);
        }
        states.push(downsampler.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw)));
    }
    Some(states)
}
