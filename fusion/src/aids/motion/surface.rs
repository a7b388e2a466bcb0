//! A boat or a walker stays near a surface whose height changes slowly: z = height − surface = 0.
//!
//! How near it stays is learned from the heave or the bounce that is seen while there are fixes.

use nalgebra::{Matrix1, Vector1};
use serde::{Deserialize, Serialize};

use super::timer::UpdateTimer;
use super::tuning::{GROUND_WALK, HEAVE_SD, HEAVE_SECONDS, WATER_WALK};
use crate::aids::aid::{Aid, Context, Event};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::ekf::aid_log::AidSource;
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::POSITION;
use crate::settings::Platform;
use crate::time::Monotonic;
use crate::tuning::{MEMORY_SECONDS, TIMEOUT_SECONDS, UNKNOWN_METRES};

/// The height of the water or the ground above the ellipsoid, in metres.
pub const SURFACE_HEIGHT: AidState<1> = AidState::new("surface_height");
const SURFACE: AidSource = AidSource::assumption("surface", "m", 4.0);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Surface {
    timer: UpdateTimer,
    mean_square_heave: f64,
}

impl Default for Surface {
    fn default() -> Self {
        Self { timer: UpdateTimer::default(), mean_square_heave: HEAVE_SD.1.powi(2) }
    }
}

impl Aid for Surface {
    fn update(&mut self, context: &mut Context) {
        let walk = match context.settings.platform {
            Platform::Boat => WATER_WALK,
            Platform::Walk => GROUND_WALK,
            Platform::Free | Platform::Car => return,
        };
        if context.bank.has_position()
            && let Some(seconds) = self.timer.tick(context.step.raw.dt)
        {
            self.fuse(context.bank, context.step.end, seconds, walk, context.has_fixes);
        }
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        if let Event::PositionLost = event {
            bank.leader_mut().filter.kalman.remove(SURFACE_HEIGHT);
        }
    }
}

impl Surface {
    /// Fuses an observation that stands for `seconds`. The surface has a random `walk`, in m/√s.
    pub fn fuse(
        &mut self,
        bank: &mut FilterBank,
        now: Monotonic,
        seconds: f64,
        walk: f64,
        has_fixes: bool,
    ) {
        for (rank, Hypothesis { filter, log, .. }) in bank.iter_mut().enumerate() {
            // A change of level that lasts, as in a lock or a lift, is true.
            if !filter.kalman.uses(SURFACE_HEIGHT) || log.is_rejected_for(SURFACE, TIMEOUT_SECONDS)
            {
                let height = Vector1::new(filter.kinematics.position.height);
                filter.kalman.set_estimate(SURFACE_HEIGHT, &height);
                filter.kalman.reset(SURFACE_HEIGHT, UNKNOWN_METRES);
            }
            filter.kalman.inflate(SURFACE_HEIGHT, walk.powi(2) * seconds);
            // The updates within one heave share their information.
            let mean_square = self.mean_square_heave + HEAVE_SD.0.powi(2);
            let observation = observe(filter, mean_square * (HEAVE_SECONDS / seconds).max(1.0));
            log.fuse(SURFACE, &mut filter.kalman, &observation, now);
            filter.correct();
            if has_fixes && rank == 0 {
                let excess = observation.innovation.norm_squared() - self.mean_square_heave;
                self.mean_square_heave += excess * seconds / MEMORY_SECONDS;
            }
        }
    }
}

pub fn observe(filter: &Filter, variance: f64) -> Observation<1> {
    let innovation = filter.kalman.estimate(SURFACE_HEIGHT).x - filter.kinematics.position.height;
    let mut observation = Observation::new(Vector1::new(innovation), Vector1::new(variance));
    // The position's error counts downwards.
    observation.depends_on(POSITION.vertical(), &-Matrix1::identity());
    observation.depends_on(SURFACE_HEIGHT, &-Matrix1::identity());
    observation
}
