//! How far a solution lies from a truth, and whether its sigmas cover those errors.

mod comparison;
mod errors;
mod plots;
mod pose;
mod series;
mod tally;

pub use comparison::Comparison;
pub use errors::Errors;
pub use pose::Pose;
pub use series::Series;
pub use tally::Tally;
