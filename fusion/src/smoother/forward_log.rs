//! What a filter leaves behind for the backward pass: a copy of itself every two seconds.

use std::sync::Arc;

use crate::ekf::adjoint::AdjointSpan;
use crate::ekf::filter::Filter;
use crate::output::uncertainty::ExtraVariance;
use crate::time::Monotonic;

/// The time between nodes, in seconds. Empirical: the strapdown bridges it to a few millimetres.
const NODE_SECONDS: f64 = 2.0;

/// The filter at one sample.
#[derive(Debug)]
pub struct Node {
    pub time: Monotonic,
    pub filter: Filter,
    pub extra: ExtraVariance,
    /// The span from the previous node to this one.
    pub span: Box<AdjointSpan>,
}

/// The nodes, the oldest first. Filters that were copied from one another share their earlier nodes.
#[derive(Clone, Debug, Default)]
pub struct ForwardLog(pub Vec<Arc<Node>>);

impl ForwardLog {
    /// Adds a node if one is due. It does nothing unless the filter has begun an adjoint span.
    pub fn extend(&mut self, filter: &mut Filter, time: Monotonic, extra: &ExtraVariance) {
        let is_due = self.0.last().is_none_or(|last| {
            time.seconds_since(last.time) >= NODE_SECONDS || last.filter.epoch != filter.epoch
        });
        if is_due && let Some(span) = filter.kalman.take_adjoint_span() {
            self.0.push(Arc::new(Node { time, filter: filter.clone(), extra: *extra, span }));
            filter.kalman.begin_adjoint_span();
        }
    }
}
