//! As much as is known of a body at one instant: a row of a solution, or of a truth.

use nalgebra::{UnitQuaternion, Vector3};

use crate::earth::Geodetic;
use crate::fusion::{Estimate, Solution};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

#[derive(Clone, Copy, Debug, Default)]
pub struct Pose {
    pub time: Monotonic,
    pub position: Option<Estimate<Geodetic>>,
    pub has_height: bool,
    pub velocity_ned: Option<Estimate<Vector3<f64>>>,
    pub has_climb: bool,
    pub body_to_ned: Option<Estimate<UnitQuaternion<f64>>>,
    pub tilt_known: bool,
    pub heading_known: bool,
}

impl From<&Solution> for Pose {
    fn from(solution: &Solution) -> Self {
        let Solution { gnss_time, position, velocity_ned, body_to_ned, heading_known, .. } =
            *solution;
        Self {
            time: gnss_time,
            position,
            has_height: true,
            has_climb: true,
            tilt_known: true,
            velocity_ned,
            body_to_ned,
            heading_known,
        }
    }
}

/// Takes only the fix's position, because a receiver's velocity may lag.
impl From<&GnssFix> for Pose {
    fn from(fix: &GnssFix) -> Self {
        let position = Estimate { value: fix.position, sd: fix.position_sd_ned };
        let position = Some(position).filter(|it| !it.value.is_placeholder());
        Self { time: fix.time, position, has_height: fix.has_height, ..Self::default() }
    }
}

impl Pose {
    /// The pose of the point at `lever` in body axes. Without a heading, only the height can be
    /// moved.
    pub fn moved(mut self, lever: &Vector3<f64>) -> Self {
        if let Some((position, attitude)) = self.position.as_mut().zip(self.body_to_ned) {
            let step = attitude.value * lever;
            let step = if self.heading_known { step } else { Vector3::z() * step.z };
            position.value = position.value.moved(&step);
        }
        self
    }

    /// Interpolates between this pose and a later one. The result has only what both have.
    pub(super) fn towards(&self, later: &Self, time: Monotonic) -> Self {
        let share = time.seconds_since(self.time) / later.time.seconds_since(self.time).max(1e-9);
        fn between<T>(
            ends: (Option<Estimate<T>>, Option<Estimate<T>>),
            mix: impl FnOnce(T, T) -> T,
        ) -> Option<Estimate<T>> {
            let (from, to) = (ends.0?, ends.1?);
            Some(Estimate { sd: from.sd, value: mix(from.value, to.value) })
        }
        Self {
            time,
            position: between((self.position, later.position), |from, to| {
                from.moved(&(to.ned_from(&from) * share))
            }),
            has_height: self.has_height && later.has_height,
            velocity_ned: between((self.velocity_ned, later.velocity_ned), |from, to| {
                from.lerp(&to, share)
            }),
            body_to_ned: between((self.body_to_ned, later.body_to_ned), |from, to| {
                from * UnitQuaternion::from_scaled_axis((from.inverse() * to).scaled_axis() * share)
            }),
            has_climb: self.has_climb && later.has_climb,
            tilt_known: self.tilt_known && later.tilt_known,
            heading_known: self.heading_known && later.heading_known,
        }
    }
}
