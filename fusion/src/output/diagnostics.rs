//! What the navigator of every mode can say about its work, beside its solutions.

use super::solution::Mounting;
use super::status::FixCounts;
use crate::smoother::forward_log::ForwardLog;

pub trait Diagnostics {
    /// Present problems, with their likely causes. A text stays the same while its problem lasts.
    fn notes(&self) -> Vec<String>;

    fn fix_counts(&self) -> FixCounts;

    /// The fault in the input, once one has been proved.
    fn refusal(&self) -> Option<String> {
        None
    }

    /// A present problem that makes the solution doubtful, though it is still published.
    fn warning(&self) -> Option<String> {
        None
    }

    /// The IMU's attitude in a car, once the car has been driven.
    fn mounting(&self) -> Option<Mounting> {
        None
    }

    /// What the smoother needs, if the settings ask for it to be kept.
    fn forward_log(&self) -> Option<&ForwardLog> {
        None
    }
}
