//! What a filter leaves behind for a backward pass: itself, every two seconds.

use std::sync::Arc;

use crate::ekf::adjoint::AdjointSpan;
use crate::ekf::filter::Filter;
use crate::ekf::state::STATES;
use crate::output::uncertainty::ExtraVariance;
use crate::time::Monotonic;

/// The strapdown bridges this long to a few millimetres.
const KNOT_SECONDS: f64 = 2.0;

#[derive(Debug)]
pub struct Node {
    pub time: Monotonic,
    pub filter: Filter,
    pub allowances: ExtraVariance,
    /// Of the span that ends here.
    pub hindsight: Box<AdjointSpan<STATES>>,
}

/// The oldest knot first. Filters that share a past share its knots.
#[derive(Clone, Debug, Default)]
pub struct ForwardLog(pub Vec<Arc<Node>>);

impl ForwardLog {
    /// Does nothing unless the filter keeps its hindsight.
    pub fn extend(&mut self, filter: &mut Filter, time: Monotonic, allowances: ExtraVariance) {
        let due = self.0.last().is_none_or(|last| {
            time.seconds_since(last.time) >= KNOT_SECONDS || last.filter.epoch != filter.epoch
        });
        if due && let Some(hindsight) = filter.kalman.take_adjoint_span() {
            self.0.push(Arc::new(Node { time, filter: filter.clone(), allowances, hindsight }));
            filter.kalman.begin_adjoint_span();
        }
    }
}
