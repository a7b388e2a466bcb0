//! What a navigator publishes: solutions with their sigmas, and its status.

pub mod diagnostics;
pub mod heave;
pub mod notes;
pub mod rounding;
pub mod solution;
pub mod status;
pub mod uncertainty;
