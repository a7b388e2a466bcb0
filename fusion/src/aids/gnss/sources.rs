//! The parts of a fix, each of which is gated and recorded by itself.

use super::tuning::MOTION_GATE_SIGMAS;
use crate::ekf::aid_log::AidSource;

pub const GNSS_POSITION: AidSource = AidSource::sensor("gnss_position", "m", MOTION_GATE_SIGMAS);
pub const GNSS_HEIGHT: AidSource = AidSource::sensor("gnss_height", "m", MOTION_GATE_SIGMAS);
pub const GNSS_VELOCITY: AidSource = AidSource::sensor("gnss_velocity", "m/s", MOTION_GATE_SIGMAS);
pub const GNSS_CLIMB: AidSource = AidSource::sensor("gnss_climb", "m/s", MOTION_GATE_SIGMAS);
pub const GNSS_ROLL: AidSource = AidSource::sensor("gnss_roll", "rad", 5.0);
pub const GNSS_PITCH: AidSource = AidSource::sensor("gnss_pitch", "rad", 5.0);
pub const GNSS_HEADING: AidSource = AidSource::sensor("gnss_heading", "rad", 5.0);
