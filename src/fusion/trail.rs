//! What a filter leaves behind for a backward pass: itself, every two seconds.

use std::sync::Arc;

use super::filter::Filter;
use super::hindsight::Hindsight;
use super::outlook::Allowances;
use super::state::STATES;
use crate::time::Monotonic;

/// The strapdown bridges this long to a few millimetres.
const KNOT_SECONDS: f64 = 2.0;

#[derive(Debug)]
pub struct Knot {
    pub time: Monotonic,
    pub filter: Filter,
    pub allowances: Allowances,
    /// Of the span that ends here.
    pub hindsight: Box<Hindsight<STATES>>,
}

/// The oldest knot first. Filters that share a past share its knots.
#[derive(Clone, Debug, Default)]
pub struct Trail(pub Vec<Arc<Knot>>);

impl Trail {
    /// Does nothing unless the filter keeps its hindsight.
    pub fn extend(&mut self, filter: &mut Filter, time: Monotonic, allowances: Allowances) {
        let due = self.0.last().is_none_or(|last| {
            time.seconds_since(last.time) >= KNOT_SECONDS || last.filter.epoch != filter.epoch
        });
        if due && let Some(hindsight) = filter.kalman.take_hindsight() {
            self.0.push(Arc::new(Knot { time, filter: filter.clone(), allowances, hindsight }));
            filter.kalman.keep_hindsight();
        }
    }
}
