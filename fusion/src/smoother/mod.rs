//! The smoother.

pub mod backward_pass;
pub mod forward_log;
