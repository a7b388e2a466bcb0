//! The backward pass: every solution again, in the light of all later measurements.
//!
//! The knots of the trail are smoothed exactly (`hindsight`). Between two of them the strapdown
//! runs again from the first, and what it misses the second by is spread over the span.

use std::sync::Arc;

use nalgebra::UnitQuaternion;

use super::forward_log::{ForwardLog, Node};
use crate::aids::gnss::gate::Dispute;
use crate::ekf::adjoint::Adjoint;
use crate::ekf::filter::Filter;
use crate::ekf::state::STATES;
use crate::mechanization::downsampler::{Downsampler, LONGEST_SECONDS};
use crate::mechanization::increment::ImuReading;
use crate::mechanization::strapdown::Kinematics;
use crate::output::solution::{Mode, Solution};
use crate::output::uncertainty::Uncertainty;
use crate::time::{Monotonic, nanos};

/// Collects the forward pass.
#[derive(Default)]
pub struct BackwardPass {
    solutions: Vec<Solution>,
    /// A trail for each unbroken run of a filter.
    runs: Vec<Vec<Arc<Node>>>,
}

struct Smoothed {
    time: Monotonic,
    filter: Filter,
    outlook: Uncertainty,
    /// The variance that rival headings leave, once later motion has judged them.
    heading_spread: f64,
    /// On the map and in height: whether a jump that is open here returns later, and the count of final jumps.
    returns: [bool; 2],
    final_jumps: [u32; 2],
}

impl BackwardPass {
    pub fn push(&mut self, solution: &Solution) {
        self.solutions.push(*solution);
    }

    /// To be called after each solution, or batch of them, with the trail of the leading filter.
    pub fn follow(&mut self, ForwardLog(knots): &ForwardLog) {
        let Some(first) = knots.first() else { return };
        if !self.runs.last().is_some_and(|run| Arc::ptr_eq(&run[0], first)) {
            self.runs.push(vec![first.clone()]);
        }
        let Some(run) = self.runs.last_mut() else { return };
        let differs = |index: &usize| !Arc::ptr_eq(&run[*index], &knots[*index]);
        let common = run.len().min(knots.len());
        let shared = common - (0..common).rev().take_while(differs).count();
        run.truncate(shared);
        run.extend_from_slice(&knots[shared..]);
    }

    /// Each solution as the forward pass timed it, and as it is now.
    pub fn finish(mut self) -> impl Iterator<Item = (Monotonic, Solution)> {
        let forward_times: Vec<_> = self.solutions.iter().map(|it| it.gnss_time).collect();
        // A standby's trail reaches back over its forerunner's solutions, but holds none of their times.
        for run in &self.runs {
            smooth_run(run, &mut self.solutions);
        }
        for index in (1..self.solutions.len()).rev() {
            let (later, row) = (self.solutions[index], &mut self.solutions[index - 1]);
            if row.position.is_none() && later.gnss_time != later.time {
                row.gnss_time = Monotonic(row.time.0 + (later.gnss_time.0 - later.time.0));
            }
            row.gnss_time = row.gnss_time.min(Monotonic(later.gnss_time.0 - 1));
        }
        forward_times.into_iter().zip(self.solutions)
    }
}

fn smooth_run(knots: &[Arc<Node>], solutions: &mut [Solution]) {
    let (mut adjoint, mut later) = (Adjoint::<STATES>::zero(), None::<Smoothed>);
    for knot in knots.iter().rev() {
        let mut allowances = knot.allowances;
        let returns = drop_excursions(&mut allowances.dispute, later.as_ref());
        let same_epoch = later.filter(|later| later.filter.epoch == knot.filter.epoch);
        if let Some(later) = &same_epoch {
            allowances.heading_spread = later.heading_spread;
        }
        let mut filter = knot.filter.clone();
        filter.kalman.smooth(&adjoint);
        filter.correct();
        let outlook = Uncertainty::of(&filter, &allowances, false);
        let (heading_spread, final_jumps) =
            (allowances.heading_spread, allowances.dispute.final_jumps);
        let smoothed =
            Smoothed { time: knot.time, filter, outlook, heading_spread, returns, final_jumps };
        if let Some(later) =
            same_epoch.filter(|it| it.filter.is_sound() && smoothed.filter.is_sound())
        {
            bridge(&smoothed, &later, solutions);
        }
        (adjoint, later) = (knot.hindsight.before(&adjoint), Some(smoothed));
    }
}

/// A jump of the fixes that later returns was the receiver's, so it leaves no shift and no doubt.
/// Returns, for the map and the height, whether any jump that is open before this knot returns.
fn drop_excursions(dispute: &mut Dispute, later: Option<&Smoothed>) -> [bool; 2] {
    [(0, 0..2), (1, 2..3)].map(|(part, axes)| {
        let returns = later.is_some_and(|later| {
            later.returns[part] && later.final_jumps[part] == dispute.final_jumps[part]
        });
        let is_open = axes.clone().any(|axis| dispute.position[axis] != 0.0);
        for axis in axes.filter(|_| returns) {
            (dispute.position[axis], dispute.shift_ned[axis]) = (0.0, 0.0);
        }
        returns || !is_open
    })
}

/// Replaces the solutions from one knot to just before the next.
fn bridge(from: &Smoothed, to: &Smoothed, solutions: &mut [Solution]) -> Option<()> {
    let index = |time| solutions.binary_search_by_key(&time, |it| it.time).ok();
    let span = index(from.time)?..=index(to.time)?;
    let rows = &mut solutions[span];
    // The forward solutions stay beside a long gap, over which the strapdown would only guess.
    if rows.windows(2).any(|pair| pair[1].time.seconds_since(pair[0].time) > 4.0 * LONGEST_SECONDS)
    {
        return None;
    }
    let states = run_strapdown(&from.filter, rows)?;
    let (end, wanted) = (states.last()?, &to.filter.kinematics);
    let missed_position = wanted.position.ned_from(&end.position);
    let missed_velocity = wanted.velocity_ned - end.velocity_ned;
    let missed_turn = (wanted.body_to_ned * end.body_to_ned.inverse()).scaled_axis();
    let seconds = to.time.seconds_since(from.time);
    let latencies = [from, to].map(|knot| knot.filter.aid_errors.latency);

    for (row, state) in rows.iter_mut().zip(&states).take(states.len() - 1) {
        // The cubic that starts flat and meets both the missed position and the missed velocity.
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
        from.outlook.blended(&to.outlook, x).publish(&state, &from.filter, row);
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

/// The state at each row, unaided.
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
