//! What aids remember about one filter, apart from their states.
//!
//! It is copied with the filter when the yaw search starts. Most aids need nothing here.

use serde::{Deserialize, Serialize};

use super::gnss::ins_model::GnssMemory;
use super::gyro_class::guess::GyroClassGuess;
use super::motion::nhc::CarMemory;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AidMemory {
    pub gnss: GnssMemory,
    pub gyro_class: GyroClassGuess,
    pub car: CarMemory,
}
