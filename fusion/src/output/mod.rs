//! What the navigator publishes.

pub mod rounding;
pub mod solution;
pub mod status;
pub mod uncertainty;
