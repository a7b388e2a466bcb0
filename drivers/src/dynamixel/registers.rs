//! The X series' control table, as far as navd uses it.

use std::f64::consts::TAU;
use std::ops::Range;

pub const DRIVE_MODE: u16 = 10;
/// With this bit of the drive mode, the profile velocity is a time and limits no rate.
pub const TIME_BASED_PROFILE: u8 = 0x04;
pub const OPERATING_MODE: u16 = 11;
pub const EXTENDED_POSITION: u8 = 4;
pub const HOMING_OFFSET: u16 = 20;
pub const TORQUE: u16 = 64;
pub const HARDWARE_ERROR: u16 = 70;
pub const WATCHDOG: u16 = 98;
/// In steps of 20 ms: a servo that hears nothing for this long stops by itself.
pub const WATCHDOG_STEPS: u8 = 15;
pub const WATCHDOG_TRIPPED: u8 = 0xFF;
/// The goal position follows it.
pub const PROFILE_VELOCITY: u16 = 112;

/// A reply does not say what it answers, so each block that navd reads has a length of its own.
pub const SETUP: Range<u16> = DRIVE_MODE..HOMING_OFFSET + 4;
pub const HEALTH: Range<u16> = TORQUE..WATCHDOG + 1;
pub const POSITION: Range<u16> = 132..136;

pub const STEPS_PER_TURN: i32 = 4096;
pub const RADIANS_PER_STEP: f64 = TAU / STEPS_PER_TURN as f64;
/// 0.229 turns a minute.
pub const RATE_PER_UNIT: f64 = 0.229 * TAU / 60.0;
/// In a reply's error byte.
pub const ALERT: u8 = 0x80;

/// The bytes of a block from an address on.
pub fn from<'a>(block: &Range<u16>, data: &'a [u8], address: u16) -> &'a [u8] {
    &data[usize::from(address - block.start)..]
}

pub fn signed(data: &[u8]) -> i32 {
    data.first_chunk().map_or(0, |bytes| i32::from_le_bytes(*bytes))
}
