//! A boat or a walker stays near a surface whose height changes slowly: z = height − surface = 0.
//!
//! How near is learned from the heave or the bounce that is seen while there are fixes.

use nalgebra::{Matrix1, Vector1};
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::{Jacobian, POSITION, SURFACE};
use crate::time::Monotonic;
use crate::tuning::{MEMORY_SECONDS, PATIENCE_SECONDS, UNKNOWN_METRES};

/// How fast the surface's height wanders, in m/√s: tides and rivers, or slopes and stairs.
pub const WATER_WALK: f64 = 0.02;
pub const GROUND_WALK: f64 = 0.3;
const FIRST_MEAN_SQUARE_HEAVE: f64 = 1.0;
const LEAST_HEAVE_SD: f64 = 0.1;
/// How long one heave lasts.
const HEAVE_SECONDS: f64 = 3.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Surface {
    walk: f64,
    mean_square_heave: f64,
}

pub fn observe(filter: &Filter, surface_height: f64, variance: f64) -> Observation<1> {
    let mut jacobian = Jacobian::zeros();
    POSITION.vertical().set(&mut jacobian, &-Matrix1::identity());
    SURFACE.set(&mut jacobian, &-Matrix1::identity());
    let innovation = Vector1::new(surface_height - filter.kinematics.position.height);
    Observation { innovation, jacobian, variance: Vector1::new(variance) }
}

impl Surface {
    pub fn new(walk: f64) -> Self {
        Self { walk, mean_square_heave: FIRST_MEAN_SQUARE_HEAVE }
    }

    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        now: Monotonic,
        seconds: f64,
        has_fixes: bool,
    ) {
        // A change of level that lasts, as in a lock or a lift, is true.
        let stuck =
            log.seconds_rejected(AidSource::Surface).is_some_and(|it| it > PATIENCE_SECONDS);
        let height = filter.aid_errors.surface_height.filter(|_| !stuck).unwrap_or_else(|| {
            filter.kalman.reset(SURFACE, UNKNOWN_METRES);
            filter.kinematics.position.height
        });
        filter.aid_errors.surface_height = Some(height);
        filter.kalman.inflate(SURFACE, self.walk.powi(2) * seconds);
        let mean_square = self.mean_square_heave + LEAST_HEAVE_SD.powi(2);
        let observation = observe(filter, height, mean_square * (HEAVE_SECONDS / seconds).max(1.0));
        log.fuse(AidSource::Surface, filter, &observation, now);
        filter.correct();
        if has_fixes {
            let excess = observation.innovation.norm_squared() - self.mean_square_heave;
            self.mean_square_heave += excess * seconds / MEMORY_SECONDS;
        }
    }
}
