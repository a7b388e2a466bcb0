//! Holds a receiver's velocities against its own positions, and drops those that contradict them.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::position as gnss_position;
use crate::measurement::GnssFix;

const SPAN_SECONDS: f64 = 4.0;
/// Fixes further apart than this say nothing of the velocity between them.
pub const MAX_INTERVAL: f64 = 1.5;
/// A span tells only if it covers this many sigmas of position, and this many metres.
const TELLING_SIGMAS: f64 = 5.0;
const TELLING_METRES: [f64; 2] = [3.0, 0.5];
/// The share of the way by which the two may differ: on the map, and in height.
const TOLERANCE: [f64; 2] = [0.2, 1.2];
/// This many more spans that contradict than that agree are a verdict. A jump spoils one or two,
/// and a receiver that has only just started may spoil the first four.
const VERDICT_SPANS: i8 = 5;
/// Wrong units or axes show from the start. After this many more that agree, multipath is to blame.
const PROVING_SPANS: i8 = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VelocityCheck {
    /// The span's first fix, its latest, and the way that their velocities add up to.
    span: Option<(GnssFix, GnssFix, Vector3<f64>)>,
    /// On the map, and in height.
    contradictions: [i8; 2],
}

impl VelocityCheck {
    pub fn screen(&mut self, fix: GnssFix) -> GnssFix {
        self.follow(&fix);
        let [horizontal, vertical] = self.contradictions.map(|count| count < VERDICT_SPANS);
        GnssFix {
            velocity_ne: fix.velocity_ne.filter(|_| horizontal),
            velocity_down: fix.velocity_down.filter(|_| vertical),
            ..fix
        }
    }

    /// On the map, and in height.
    pub fn notes(&self) -> [Option<&'static str>; 2] {
        let notes = [
            "the fixes' vn and ve contradict their positions: probably swapped, or not in m/s",
            "the fixes' vd contradicts their heights, and is left out: probably up, not down",
        ];
        [0, 1].map(|part| (self.contradictions[part] >= VERDICT_SPANS).then_some(notes[part]))
    }

    fn follow(&mut self, fix: &GnssFix) {
        let velocity = |fix: &GnssFix| {
            fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or_default())
        };
        let restart = (*fix, *fix, Vector3::zeros());
        let (first, latest, way) = self.span.get_or_insert(restart);
        let interval = fix.time.seconds_since(latest.time);
        *way += (velocity(latest) + velocity(fix)) * (interval / 2.0);
        let unbroken = (0.0..MAX_INTERVAL).contains(&interval)
            && fix.velocity_ne.is_some() == latest.velocity_ne.is_some();
        *latest = *fix;
        if unbroken && fix.time.seconds_since(first.time) < SPAN_SECONDS {
            return;
        }
        let parts = |it: Vector3<f64>| [it.xy().norm(), it.z.abs()];
        let moved = fix.position.ned_from(&first.position);
        let sd = parts(gnss_position::sd_ned(fix).sup(&gnss_position::sd_ned(first)));
        let given = [fix.velocity_ne.is_some(), fix.velocity_down.is_some() && fix.has_height];
        let (misfit, claimed, moved) = (parts(moved - *way), parts(*way), parts(moved));
        for (part, count) in self.contradictions.iter_mut().enumerate() {
            let length = moved[part].max(claimed[part]);
            if unbroken && given[part] && length > TELLING_SIGMAS * sd[part] + TELLING_METRES[part]
            {
                let contradicts = misfit[part] > TOLERANCE[part] * length + 2.0 * sd[part];
                if *count > -PROVING_SPANS {
                    *count = (*count + if contradicts { 1 } else { -1 }).min(2 * VERDICT_SPANS);
                }
            }
        }
        self.span = Some(restart);
    }
}
