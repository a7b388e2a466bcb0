//! The kinds of measurement: a file each, and one table that lists them.
//!
//! A kind's file says how the measurement comes from a driver, how it is recorded, and which
//! columns its table has. The pipeline, sessions, import and export all go by that.

pub mod array;
mod baro;
mod gimbals;
pub mod gnss;
mod imu;
mod imu_columns;
mod kind;
mod scalar_table;
mod wheel;

use std::io::{self, Write};

pub use imu_columns::ImuColumns;
pub use kind::{Destination, Kind, Messages, Stream};

use crate::config::Role;
use crate::measurement::Measurement;

/// Makes the look-ups from the table below. Each file must have `KIND`, `write_row` and `record`.
/// The matches are exhaustive, so a new `Measurement` or `Role` does not compile without its row.
macro_rules! kinds {
    ($($variant:ident in $file:ident from $($role:ident)|+,)*) => {
        /// What a sensor with this role measures.
        pub fn of(role: Role) -> &'static Kind {
            match role {
                $($(Role::$role)|+ => &$file::KIND,)*
            }
        }

        /// Writes a measurement as a row of its kind's table, with `t_nanos` as its time.
        pub fn write_row(out: &mut impl Write, t_nanos: i64, measurement: &Measurement) -> io::Result<()> {
            match measurement {
                $(Measurement::$variant(sample) => $file::write_row(out, t_nanos, sample),)*
                // No sensor gives this: a magnetometer's readings come within an IMU's samples.
                Measurement::Magnetometer(_) => Ok(()),
            }
        }

        /// Encodes a measurement as a session's messages.
        pub fn record(measurement: &Measurement, out: Messages) {
            match measurement {
                $(Measurement::$variant(sample) => $file::record(sample, out),)*
                Measurement::Magnetometer(_) => {}
            }
        }
    };
}

// Each row names a variant of `Measurement`, its file, and the roles of the sensors that give it.
kinds! {
    Imu in imu from Reference | Target | Aux,
    Gnss in gnss from Gnss,
    Array in array from Array,
    Gimbals in gimbals from Gimbal,
    Wheel in wheel from Wheel,
    Barometer in baro from Baro,
}
