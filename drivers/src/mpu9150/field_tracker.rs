//! Picks the new magnetometer measurements out of the records.
//!
//! Between accesses, and for as long as the magnetometer does not answer, the MPU repeats the last
//! bytes that it got, ready flag and all. So a change is always news, and the same bytes a whole
//! stride later are news only if the accesses are being acknowledged.

use serde::{Deserialize, Serialize};

use super::chip::{MAGNETIC_BYTES, Setup};
use super::magnetometer;

const PATIENCE_MS: u32 = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldTracker {
    last_output: Option<[u8; MAGNETIC_BYTES]>,
    records_since_access: u8,
    /// Records still to come in which a repeat proves nothing.
    doubtful_records: u16,
    without_field_ms: u32,
}

impl FieldTracker {
    /// Forgets the phase of the accesses.
    pub fn gap(&mut self) {
        self.last_output = None;
        self.records_since_access = 0;
    }

    /// Takes one record's magnetometer bytes. `nack` is its burst's flag.
    pub fn new_field_ut(
        &mut self,
        output: &[u8; MAGNETIC_BYTES],
        nack: bool,
        setup: &Setup,
    ) -> Option<[f64; 3]> {
        let stride = setup.magnetometer_stride;
        self.doubtful_records =
            if nack { 3 * u16::from(stride) } else { self.doubtful_records.saturating_sub(1) };
        let mut is_new = false;
        if let Some(last) = self.last_output.replace(*output) {
            self.records_since_access = self.records_since_access.saturating_add(1);
            let changed = last != *output;
            if changed || self.records_since_access >= stride {
                self.records_since_access = 0;
                is_new = changed || self.doubtful_records == 0;
            }
        }
        let field = magnetometer::field_ut(output, setup).filter(|_| is_new);
        self.without_field_ms = match field {
            Some(_) => 0,
            None => self.without_field_ms.saturating_add(setup.sampling.period_ms.into()),
        };
        field
    }

    pub fn note(&self) -> Option<&'static str> {
        let overloaded = self.last_output.as_ref().is_some_and(magnetometer::is_overloaded);
        (self.without_field_ms > PATIENCE_MS).then_some(if overloaded {
            "six axes only: the magnetometer is overloaded; move it away from magnets and motors"
        } else {
            "six axes only: the magnetometer has stopped measuring; cycle the sensor's power"
        })
    }
}
