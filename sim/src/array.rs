//! Son et al.'s two flights, an array of accelerometers, and a receiver with several antennas.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::motion::Motion;
use crate::sensors::{GnssModel, gaussian};
use navd_fusion::internal::earth::{
    Geodetic, STANDARD_GRAVITY, euler_zyx, from_euler_zyx, wrap_angle,
};
use navd_fusion::internal::measurement::{ArraySample, GnssFix, MeasuredAngle};
use navd_fusion::internal::time::Monotonic;

/// The sample rate, the errors and the cube's size below are those of the paper's Table 1.
pub const SAMPLE_HZ: u32 = 100;
const BIAS_SD: f64 = 1e-3 * STANDARD_GRAVITY;
const NOISE_SD: f64 = 0.0066 / 60.0 * 10.0;
const HALF_SIDE: f64 = 0.1;

const SPEED: f64 = 20.0;
const TURN_RATE: f64 = TAU / 60.0;
const SWING_RATE: f64 = TAU / 50.0;

/// A steady turn at 20 m/s and 6 deg/s. The paper gives only plots, so the numbers are ours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Turn {
    pitch_swing: f64,
}

impl Turn {
    pub const CIRCLE: Self = Self { pitch_swing: 0.0 };
    /// Climbs and dives by 10 degrees every 50 s.
    pub const SPIRAL: Self = Self { pitch_swing: TAU / 36.0 };
}

impl Motion for Turn {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(36.37, 127.35, 300.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let ((sin, cos), swing) = ((TURN_RATE * t).sin_cos(), SWING_RATE * t);
        let climb = self.pitch_swing * (1.0 - swing.cos()) / SWING_RATE;
        let euler = Vector3::new(0.0, self.pitch_swing * swing.sin(), TURN_RATE * t);
        (
            Vector3::new(sin / TURN_RATE, (1.0 - cos) / TURN_RATE, -climb) * SPEED,
            from_euler_zyx(&euler),
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Channel {
    pub position: Vector3<f64>,
    pub direction: Vector3<f64>,
    pub bias: f64,
}

#[derive(Clone, Debug)]
pub struct ArrayModel {
    pub channels: Vec<Channel>,
    /// The sigma of each sample's white noise, in m/s².
    pub noise_sd: f64,
}

impl ArrayModel {
    /// The paper's sensors, read at [`SAMPLE_HZ`], each at a position and along a direction.
    pub fn new(random: &mut impl Rng, layout: &[(Vector3<f64>, Vector3<f64>)]) -> Self {
        let channel = |&(position, direction): &(Vector3<f64>, Vector3<f64>)| Channel {
            position,
            direction: direction.normalize(),
            bias: random.sample::<f64, _>(StandardNormal) * BIAS_SD,
        };
        Self { channels: layout.iter().map(channel).collect(), noise_sd: NOISE_SD }
    }

    /// The paper's cube, with a half side of 0.1 m.
    pub fn cube(random: &mut impl Rng) -> Self {
        let (x, y, z) = (Vector3::x(), Vector3::y(), Vector3::z());
        let faces = [(-z, x + y), (-y, x + z), (-x, y + z), (x, z - y), (y, z - x), (z, y - x)];
        Self::new(random, &faces.map(|(face, diagonal)| (face * HALF_SIDE, diagonal)))
    }

    /// The sample taken at `t`, stamped with that time.
    pub fn sample(
        &self,
        random: &mut impl Rng,
        motion: &(impl Motion + ?Sized),
        t: f64,
    ) -> ArraySample {
        const STEP: f64 = 1e-3;
        let [before, now, after] =
            [t - STEP, t, t + STEP].map(|at| motion.truth(at, &Vector3::zeros()));
        let (rate, spin_up) = (now.rate, (after.rate - before.rate) / (2.0 * STEP));
        let read = |Channel { position, direction, bias }: &Channel| {
            let force =
                now.specific_force + spin_up.cross(position) + rate.cross(&rate.cross(position));
            Some(
                force.dot(direction)
                    + bias
                    + random.sample::<f64, _>(StandardNormal) * self.noise_sd,
            )
        };
        ArraySample {
            time: Monotonic::from_seconds(t),
            forces: self.channels.iter().map(read).collect(),
        }
    }
}

/// A receiver that also gives roll, pitch and yaw.
#[derive(Clone, Copy, Debug)]
pub struct AttitudeReceiver {
    pub gnss: GnssModel,
    pub angle_sd: f64,
    pub antennas_to_body: UnitQuaternion<f64>,
}

impl AttitudeReceiver {
    /// The paper's Table 2, with its range errors taken for those of position and velocity.
    pub fn published() -> Self {
        let position_sd_ned = Vector3::new(1.5, 1.5, 3.0);
        Self {
            gnss: GnssModel { position_sd_ned, velocity_sd: 0.05, lever: Vector3::zeros() },
            angle_sd: 0.5f64.to_radians(),
            antennas_to_body: UnitQuaternion::identity(),
        }
    }

    /// The fix valid at `t`, stamped with that time.
    pub fn fix(&self, random: &mut impl Rng, motion: &(impl Motion + ?Sized), t: f64) -> GnssFix {
        let euler = euler_zyx(&(motion.pose(t).1 * self.antennas_to_body));
        let angles: [f64; 3] = (euler + gaussian(random, self.angle_sd)).into();
        let measured =
            |angle| Some(MeasuredAngle { angle: wrap_angle(angle), sd: Some(self.angle_sd) });
        GnssFix { euler: angles.map(measured), ..self.gnss.fix(random, motion, t) }
    }
}
