//! The pipeline's state as people and programs see it. These names are the JSON and D-Bus members.

use std::collections::BTreeMap;
use std::fmt;

use navd_drivers::Quality;
use serde::{Deserialize, Serialize};

use super::event::PublishedSolution;
use super::installation::InstallationStatus;
use crate::calibration::Part;
use crate::config::Role;
use crate::earth::euler_zyx;
use crate::fusion::{AidRecord, Mounting, Solution, gyro_free, rotary, transfer};
use crate::time::{Monotonic, Utc};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub sensors: Vec<SensorStatus>,
    pub clock: ClockStatus,
    pub navigation: NavigationStatus,
    pub solution: SolutionStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transfer: Option<transfer::Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub array: Option<gyro_free::Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rotary: Option<rotary::Status>,
}

impl Status {
    /// A few lines on the special mode, if the rig is in one.
    pub fn special_mode_text(&self) -> Option<String> {
        let text = self.transfer.as_ref().map(ToString::to_string);
        let text = text.or_else(|| self.array.as_ref().map(ToString::to_string));
        let text = text.or_else(|| self.rotary.as_ref().map(ToString::to_string));
        Some(text?.trim_end().to_owned())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SensorState {
    Starting,
    Streaming,
    /// The port or the chip cannot be opened.
    Unavailable,
    Silent,
    NoFrames,
    NoFix,
}

impl SensorState {
    pub fn label(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Streaming => "streaming",
            Self::Unavailable => "unavailable",
            Self::Silent => "silent",
            Self::NoFrames => "no frames",
            Self::NoFix => "no fix",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensorStatus {
    pub name: String,
    pub role: Role,
    pub driver: String,
    pub port: String,
    pub identity: Option<String>,
    pub state: SensorState,
    /// Why the sensor is not streaming, and what to do.
    pub cause: Option<String>,
    pub rate_hz: f64,
    pub samples: u64,
    pub lost: u64,
    pub bad_frames: u64,
    pub error_rate: f64,
    pub skipped_bytes: u64,
    pub clock: SensorClock,
    pub quality: Option<Quality>,
    pub satellites: Option<u8>,
    /// What the calibration in force covers.
    pub calibration: Vec<Part>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SensorClock {
    pub skew_ppm: Option<f64>,
    pub uncertainty_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClockStatus {
    pub monotonic_ns: u64,
    /// The same instant in UTC, once a receiver has told the date.
    pub utc_ns: Option<u64>,
    pub utc: Option<String>,
    pub source: Option<String>,
    pub gnss_latency_s: Option<f64>,
    pub sd_gnss_latency_s: Option<f64>,
    pub pps: Option<PulseStatus>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PulseState {
    Waiting,
    Locked,
    Silent,
    Unavailable,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PulseStatus {
    pub state: PulseState,
    pub cause: Option<String>,
    pub pulses: u64,
    /// Pulses that were out of step with the others, and so were not used.
    pub rejected: u64,
    /// The uncertainty of UTC, while the pulses give it.
    pub uncertainty_s: Option<f64>,
    pub sentence_delay_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NavigationStatus {
    pub imu: Option<String>,
    pub standby: Option<String>,
    pub aids: BTreeMap<String, AidStatus>,
    pub mounting: Option<MountingStatus>,
    #[serde(flatten)]
    pub installation: InstallationStatus,
    pub notes: Vec<String>,
}

/// The latest innovation of an aid, and whether it was fused.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AidStatus {
    pub innovation: Vec<f64>,
    pub variance: Vec<f64>,
    pub unit: String,
    pub test_ratio: f64,
    pub fused: bool,
    pub age_s: f64,
}

impl AidStatus {
    pub fn new(AidRecord { aid, time, diagnostic, .. }: &AidRecord, now: Monotonic) -> Self {
        Self {
            innovation: diagnostic.innovation().into(),
            variance: diagnostic.variance().into(),
            unit: aid.unit().into(),
            test_ratio: diagnostic.test_ratio,
            fused: diagnostic.fused,
            age_s: now.seconds_since(*time).max(0.0),
        }
    }
}

/// The IMU's attitude in a car.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MountingStatus {
    pub roll_deg: f64,
    pub pitch_deg: f64,
    pub yaw_deg: f64,
    pub sd_deg: f64,
}

impl From<Mounting> for MountingStatus {
    fn from(Mounting { euler, sd }: Mounting) -> Self {
        let [roll_deg, pitch_deg, yaw_deg] = euler.map(f64::to_degrees).into();
        Self { roll_deg, pitch_deg, yaw_deg, sd_deg: sd.to_degrees() }
    }
}

impl fmt::Display for MountingStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { roll_deg, pitch_deg, yaw_deg, sd_deg } = self;
        write!(
            f,
            "roll about {roll_deg:.0}, pitch {pitch_deg:.1}, yaw {yaw_deg:.1} ± {sd_deg:.1} deg"
        )
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SolutionStatus {
    pub mode: String,
    pub monotonic_ns: Option<u64>,
    pub utc_ns: Option<u64>,
    pub lat_deg: Option<f64>,
    pub lon_deg: Option<f64>,
    pub height_m: Option<f64>,
    pub north_m: Option<f64>,
    pub east_m: Option<f64>,
    pub down_m: Option<f64>,
    pub sd_n: Option<f64>,
    pub sd_e: Option<f64>,
    pub sd_d: Option<f64>,
    pub vn: Option<f64>,
    pub ve: Option<f64>,
    pub vd: Option<f64>,
    pub sd_vn: Option<f64>,
    pub sd_ve: Option<f64>,
    pub sd_vd: Option<f64>,
    pub roll_deg: Option<f64>,
    pub pitch_deg: Option<f64>,
    pub yaw_deg: Option<f64>,
    pub sd_roll_deg: Option<f64>,
    pub sd_pitch_deg: Option<f64>,
    pub sd_yaw_deg: Option<f64>,
    pub qw: Option<f64>,
    pub qx: Option<f64>,
    pub qy: Option<f64>,
    pub qz: Option<f64>,
    pub gx: Option<f64>,
    pub gy: Option<f64>,
    pub gz: Option<f64>,
    pub ax: Option<f64>,
    pub ay: Option<f64>,
    pub az: Option<f64>,
    pub heave_m: Option<f64>,
    pub sd_heave_m: Option<f64>,
}

/// The specific force less its estimated bias, in m/s².
pub fn corrected_force(solution: &Solution) -> Option<nalgebra::Vector3<f64>> {
    Some(solution.force? - solution.bias.map(|it| it.value.accel).unwrap_or_default())
}

impl SolutionStatus {
    pub fn new(published: Option<&PublishedSolution>) -> Self {
        let Some(PublishedSolution { solution, utc, local_ned }) = published else {
            return Self { mode: "none".into(), ..Self::default() };
        };
        let each = |vector: Option<nalgebra::Vector3<f64>>| {
            [0, 1, 2].map(|axis| vector.map(|it| it[axis]))
        };
        let (position, attitude) = (solution.position, solution.body_to_ned);
        let [north_m, east_m, down_m] = each(*local_ned);
        let [sd_n, sd_e, sd_d] = each(position.and_then(|it| it.sd));
        let [vn, ve, vd] = each(solution.velocity_ned.map(|it| it.value));
        let [sd_vn, sd_ve, sd_vd] = each(solution.velocity_ned.and_then(|it| it.sd));
        let [roll_deg, pitch_deg, yaw_deg] =
            each(attitude.map(|it| euler_zyx(&it.value).map(f64::to_degrees)));
        let [sd_roll_deg, sd_pitch_deg, sd_yaw_deg] =
            each(attitude.and_then(|it| it.sd).map(|sd| sd.map(f64::to_degrees)));
        let [gx, gy, gz] = each(Some(solution.rate));
        let [ax, ay, az] = each(corrected_force(solution));
        let quaternion = attitude.filter(|_| solution.heading_known).map(|it| it.value);
        Self {
            mode: solution.mode.name().into(),
            monotonic_ns: u64::try_from(solution.time.0).ok(),
            utc_ns: utc.and_then(Utc::unsigned),
            lat_deg: position.map(|it| it.value.latitude.to_degrees()),
            lon_deg: position.map(|it| it.value.longitude.to_degrees()),
            height_m: position.map(|it| it.value.height),
            north_m,
            east_m,
            down_m,
            sd_n,
            sd_e,
            sd_d,
            vn,
            ve,
            vd,
            sd_vn,
            sd_ve,
            sd_vd,
            roll_deg,
            pitch_deg,
            yaw_deg: yaw_deg.filter(|_| solution.heading_known).map(|yaw| yaw.rem_euclid(360.0)),
            sd_roll_deg,
            sd_pitch_deg,
            sd_yaw_deg: sd_yaw_deg.filter(|_| solution.heading_known),
            qw: quaternion.map(|it| it.w),
            qx: quaternion.map(|it| it.i),
            qy: quaternion.map(|it| it.j),
            qz: quaternion.map(|it| it.k),
            gx,
            gy,
            gz,
            ax,
            ay,
            az,
            heave_m: solution.heave.map(|it| it.value),
            sd_heave_m: solution.heave.map(|it| it.sd),
        }
    }
}
