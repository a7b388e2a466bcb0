//! The crate's insides, for navd itself and for the tests. They may change in any release.

macro_rules! open {
    ($($module:ident),*) => {
        $(pub mod $module {
            pub use crate::$module::*;
        })*
    };
}

open!(aids, alignment, earth, ekf, measurement, mechanization, modes, navigator, output, settings);
open!(smoother, time);

pub use crate::ekf::aid_log::{AidRecord, AidSource};
pub use crate::ekf::recalibration::{Affine, Recalibration};
pub use crate::mechanization::noise::Grade;
pub use crate::modes::kwon::KwonSettings;
pub use crate::modes::{gyro_free, rotary, transfer};
pub use crate::navigator::Navigator;
pub use crate::output::diagnostics::{Diagnostics, Installation};
pub use crate::output::solution::{Estimate, Mode, Mounting, ScalarEstimate, Solution};
pub use crate::output::status::FixCounts;
pub use crate::settings::{Platform, Settings};
pub use crate::smoother::backward_pass::BackwardPass;
