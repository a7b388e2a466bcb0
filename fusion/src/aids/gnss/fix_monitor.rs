//! Decides which positions and velocities of a receiver a filter takes.
//!
//! While the filter and the receiver disagree, either may be right. The published sigmas then cover
//! both.

use nalgebra::{SMatrix, Vector3};
use serde::{Deserialize, Serialize};

use super::noise::BIAS_SECONDS;
use super::{position as gnss_position, velocity as gnss_velocity};
use crate::ekf::kalman::{InnovationTest, Kalman, Observation};
use crate::ekf::state::{POSITION, StateBlock, VELOCITY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::{GATE_SIGMAS, PATIENCE_SECONDS};

/// Three components, of which a fix may lack some.
#[derive(Clone, Copy, Debug)]
pub struct Measured {
    pub innovation: [Option<f64>; 3],
    pub sd: Vector3<f64>,
}

impl Measured {
    /// Given how far the fix is from the prediction.
    pub fn position(fix: &GnssFix, miss: &Vector3<f64>) -> Self {
        let innovation = [Some(miss.x), Some(miss.y), fix.has_height.then_some(miss.z)];
        Self { innovation, sd: gnss_position::sd_ned(fix) }
    }

    pub fn velocity(fix: &GnssFix, predicted: &Vector3<f64>) -> Self {
        let given =
            [fix.velocity_ne.map(|it| it.x), fix.velocity_ne.map(|it| it.y), fix.velocity_down];
        let innovation = std::array::from_fn(|axis| Some(given[axis]? - predicted[axis]));
        Self { innovation, sd: gnss_velocity::sd_ned(fix) }
    }

    pub fn components(&self) -> usize {
        self.innovation.iter().flatten().count()
    }

    /// A component that is lacking says nothing. `None` if all are.
    pub fn observation<const N: usize>(
        &self,
        mut jacobian: SMatrix<f64, 3, N>,
    ) -> Option<Observation<3, N>> {
        for axis in (0..3).filter(|&axis| self.innovation[axis].is_none()) {
            jacobian.row_mut(axis).fill(0.0);
        }
        let innovation = self.innovation.map(|it| it.unwrap_or(0.0)).into();
        let variance = self.sd.component_mul(&self.sd);
        (self.components() > 0).then_some(Observation { innovation, jacobian, variance })
    }
}

/// How far the receiver is from the filter, and since when.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Dispute {
    miss_ned: Vector3<f64>,
    since: Monotonic,
}

/// For a filter whose states begin with position and velocity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FixMonitor {
    previous: Option<GnssFix>,
    /// How far the vehicle has surely gone while the receiver has repeated its position, in metres.
    travelled: f64,
    position: Option<Dispute>,
    velocity: Option<Dispute>,
    /// The jump that the filter has followed. It may be a reflection, which ends within about the
    /// correlation time of the receiver's bias.
    shift: Option<Dispute>,
}

impl FixMonitor {
    /// Returns whether the position fitted, and how the velocity fared if it was fused.
    /// `velocity_ned` is the filter's own estimate.
    pub fn fuse<const N: usize>(
        &mut self,
        kalman: &mut Kalman<N>,
        fix: &GnssFix,
        velocity_ned: &Vector3<f64>,
        [position, velocity]: [Option<Observation<3, N>>; 2],
    ) -> (bool, Option<InnovationTest>) {
        let repeated = self.previous.replace(*fix).filter(|it| it.position == fix.position);
        let speed_sd = kalman.variance(VELOCITY.horizontal()).sum().sqrt();
        let sure_speed = (velocity_ned.xy().norm() - GATE_SIGMAS / 2.0 * speed_sd).max(0.0);
        self.travelled = repeated
            .map_or(0.0, |it| self.travelled + sure_speed * fix.time.seconds_since(it.time).abs());
        self.shift.take_if(|it| fix.time.seconds_since(it.since).abs() > BIAS_SECONDS);

        let frozen = self.is_frozen();
        let stale = frozen && repeated.is_some_and(|it| it.velocity_ne == fix.velocity_ne);
        let diagnostic = self.fuse_velocity(kalman, fix.time, velocity.filter(|_| !stale));
        let Some(position) = position.filter(|_| !frozen) else { return (false, diagnostic) };
        // A parked receiver may hold its position. The error is then the same each time, so it
        // bounds the filter's drift but must not be averaged.
        let known = kalman.variance(POSITION).xy().sum() < position.variance.xy().sum();
        if !(repeated.is_some() && known && self.position.is_none()) {
            self.fuse_position(kalman, fix.time, &position, diagnostic.is_some());
        }
        (self.position.is_none(), diagnostic)
    }

    fn fuse_velocity<const N: usize>(
        &mut self,
        kalman: &mut Kalman<N>,
        now: Monotonic,
        observation: Option<Observation<3, N>>,
    ) -> Option<InnovationTest> {
        let before = self.velocity.take();
        let observation = observation?;
        // Velocities overrule the filter only if the positions contradict it too.
        if has_lasted(before, now) && has_lasted(self.position, now) {
            forget(kalman, VELOCITY, &observation.innovation);
        }
        // During a burst the filter's sigma grows, and must not grow to admit the burst.
        let gate = if before.is_some() { GATE_SIGMAS / 2.0 } else { GATE_SIGMAS };
        let diagnostic = kalman.update(&observation, gate);
        self.velocity = dispute(before, &diagnostic, now);
        diagnostic.fused.then_some(diagnostic)
    }

    fn fuse_position<const N: usize>(
        &mut self,
        kalman: &mut Kalman<N>,
        now: Monotonic,
        observation: &Observation<3, N>,
        velocity_fused: bool,
    ) {
        if has_lasted(self.position, now) {
            let miss = observation.innovation;
            forget(kalman, POSITION, &miss);
            if !velocity_fused {
                kalman.inflate(VELOCITY, miss.norm_squared() / PATIENCE_SECONDS.powi(2));
            }
            // A jump back cancels the jump out.
            let miss_ned = self.shift.map_or(miss, |it| it.miss_ned + miss);
            self.shift = Some(Dispute { miss_ned, since: now });
        }
        self.position = dispute(self.position, &kalman.update(observation, GATE_SIGMAS), now);
    }

    /// The receiver repeats a position that the vehicle has left.
    fn is_frozen(&self) -> bool {
        self.previous.is_some_and(|fix| self.travelled > gnss_position::sd_ned(&fix).xy().norm())
    }

    pub fn note(&self) -> Option<&'static str> {
        let now = self.previous?.time;
        if self.is_frozen() {
            return Some(
                "the receiver repeats one position while the vehicle moves: it is ignored",
            );
        }
        // One stray fix is not worth a note.
        let repeated = [self.position, self.velocity].iter().flatten().any(|it| it.since != now);
        repeated.then_some("fixes are being rejected: multipath, or the lever arm is wrong")
    }

    pub fn rejects_position(&self) -> bool {
        self.position.is_some()
    }

    pub fn rejects_velocity(&self) -> bool {
        self.velocity.is_some()
    }

    /// What the published variances of position and velocity need, to cover both explanations.
    pub fn extra_variances(&self) -> [Vector3<f64>; 2] {
        let square =
            |it: Option<Dispute>| it.map_or(Vector3::zeros(), |it| it.miss_ned.map(|it| it * it));
        [square(self.position).sup(&square(self.shift)), square(self.velocity)]
    }
}

fn dispute(
    before: Option<Dispute>,
    diagnostic: &InnovationTest,
    now: Monotonic,
) -> Option<Dispute> {
    let since = before.map_or(now, |it| it.since);
    (!diagnostic.fused).then_some(Dispute { miss_ned: diagnostic.innovation, since })
}

fn has_lasted(dispute: Option<Dispute>, now: Monotonic) -> bool {
    dispute.is_some_and(|it| now.seconds_since(it.since).abs() >= PATIENCE_SECONDS)
}

/// Widens a block so far that it takes the whole of a miss, and the other states take none.
fn forget<const N: usize>(kalman: &mut Kalman<N>, block: StateBlock<3>, miss: &Vector3<f64>) {
    kalman.inflate(block, (GATE_SIGMAS * miss.norm()).powi(2));
}
