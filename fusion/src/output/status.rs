//! What every kind of navigator can say about its work, beside its solutions.

use super::solution::Mounting;
use crate::aids::gnss::queue::FixCounts;
use crate::smoother::forward_log::ForwardLog;

/// For this long after a restart, a note tells of it.
pub const RESTART_NOTE_SECONDS: f64 = 30.0;

pub trait Diagnostics {
    /// Present problems, with their likely causes. A text stays the same while its problem lasts.
    fn notes(&self) -> Vec<String>;

    fn fix_counts(&self) -> FixCounts;

    /// Why the input cannot give a right track.
    fn refusal(&self) -> Option<String> {
        None
    }

    /// A present problem that makes the solution doubtful, though it is still published.
    fn warning(&self) -> Option<String> {
        None
    }

    /// In a car, once it has been driven.
    fn mounting(&self) -> Option<Mounting> {
        None
    }

    /// For a backward pass, if the settings ask for one.
    fn forward_log(&self) -> Option<&ForwardLog> {
        None
    }
}
