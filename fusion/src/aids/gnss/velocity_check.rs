//! Compares a receiver's velocities with its own positions, and drops them if they keep contradicting
//! those. That finds swapped columns, wrong units, and up for down, without the help of a filter.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::fusion::stated_velocity;
use super::sigmas::position_sd_ned;
use super::tuning::{
    CHECK_LEAST_METRES, CHECK_LEAST_SIGMAS, CHECK_SPAN_SECONDS, CHECK_TOLERANCE,
    CONTRADICTING_SPANS, MAX_FIX_INTERVAL, PROVING_SPANS,
};
use crate::measurement::GnssFix;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VelocityCheck {
    /// The first and the latest fix of the present span, and the integral of the velocity between them.
    span: Option<(GnssFix, GnssFix, Vector3<f64>)>,
    /// How many more spans have contradicted than have agreed, horizontally and vertically.
    contradictions: [i8; 2],
}

impl VelocityCheck {
    /// The fix, without the velocities that have proved wrong.
    pub fn screen(&mut self, fix: GnssFix) -> GnssFix {
        self.follow(&fix);
        let [horizontal, vertical] = self.contradictions.map(|count| count < CONTRADICTING_SPANS);
        GnssFix {
            velocity_ne: fix.velocity_ne.filter(|_| horizontal),
            velocity_down: fix.velocity_down.filter(|_| vertical),
            ..fix
        }
    }

    /// Why the horizontal velocity is dropped, and why the vertical one is.
    pub fn notes(&self) -> [Option<&'static str>; 2] {
        let notes = [
            "the fixes' vn and ve contradict their positions: probably swapped, or not in m/s",
            "the fixes' vd contradicts their heights, and is left out: probably up, not down",
        ];
        [0, 1].map(|part| (self.contradictions[part] >= CONTRADICTING_SPANS).then_some(notes[part]))
    }

    fn follow(&mut self, fix: &GnssFix) {
        let velocity = |fix: &GnssFix| stated_velocity(fix).unwrap_or_default();
        let restart = (*fix, *fix, Vector3::zeros());
        let (first, latest, way) = self.span.get_or_insert(restart);
        let interval = fix.time.seconds_since(latest.time);
        *way += (velocity(latest) + velocity(fix)) * (interval / 2.0);
        let unbroken = (0.0..MAX_FIX_INTERVAL).contains(&interval)
            && fix.velocity_ne.is_some() == latest.velocity_ne.is_some();
        *latest = *fix;
        if unbroken && fix.time.seconds_since(first.time) < CHECK_SPAN_SECONDS {
            return;
        }
        let parts = |it: Vector3<f64>| [it.xy().norm(), it.z.abs()];
        let moved = fix.position.ned_from(&first.position);
        let sd = parts(position_sd_ned(fix).sup(&position_sd_ned(first)));
        let given = [fix.velocity_ne.is_some(), fix.velocity_down.is_some() && fix.has_height];
        let (misfit, claimed, moved) = (parts(moved - *way), parts(*way), parts(moved));
        for (part, count) in self.contradictions.iter_mut().enumerate() {
            let length = moved[part].max(claimed[part]);
            if unbroken
                && given[part]
                && length > CHECK_LEAST_SIGMAS * sd[part] + CHECK_LEAST_METRES[part]
            {
                let contradicts = misfit[part] > CHECK_TOLERANCE[part] * length + 2.0 * sd[part];
                if *count > -PROVING_SPANS {
                    *count =
                        (*count + if contradicts { 1 } else { -1 }).min(2 * CONTRADICTING_SPANS);
                }
            }
        }
        self.span = Some(restart);
    }
}
