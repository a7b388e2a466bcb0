//! Two virtual Dynamixel X-series servos on one bus: a control table, a motor and an encoder each.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use crc::{CRC_16_UMTS, Crc};

const HEADER: [u8; 4] = [0xFF, 0xFF, 0xFD, 0x00];
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_UMTS);
const STEPS_PER_RADIAN: f64 = 4096.0 / TAU;
/// The encoder's count when the gimbal is at zero, which is half a turn.
const CENTRE: f64 = 2048.0;
const LAG_S: f64 = 0.03;
const TOP_RATE: f64 = 4.8;
const MODEL: [u8; 3] = [0x06, 0x04, 38];
const ACCESS_ERROR: u8 = 7;

const OPERATING_MODE: usize = 11;
const HOMING_OFFSET: usize = 20;
const TORQUE: usize = 64;
const HARDWARE_ERROR: usize = 70;
const WATCHDOG: usize = 98;
const PROFILE_VELOCITY: usize = 112;
const GOAL: usize = 116;
const POSITION: usize = 132;

pub struct Servo {
    id: u8,
    table: [u8; 148],
    /// The gimbal's true angle.
    pub angle: f64,
    /// The whole turns that it has forgotten, in steps.
    forgotten: f64,
    /// How far `angle` is ahead of the present.
    ahead: f64,
    unspoken_s: f64,
    pub is_jammed: bool,
    pub is_silent: bool,
    pub writes: u64,
}

impl Servo {
    fn new(id: u8) -> Self {
        let mut table = [0; 148];
        table[OPERATING_MODE] = 3;
        let (is_jammed, is_silent) = (false, false);
        Self {
            id,
            table,
            angle: 0.0,
            forgotten: 0.0,
            ahead: 0.0,
            unspoken_s: 0.0,
            is_jammed,
            is_silent,
            writes: 0,
        }
    }

    pub fn cycle_power(&mut self) {
        self.table[TORQUE..].fill(0);
        self.forget_turns();
    }

    pub fn overload(&mut self) {
        (self.table[HARDWARE_ERROR], self.table[TORQUE]) = (0x20, 0);
    }

    pub fn is_on(&self) -> bool {
        self.table[TORQUE] == 1
    }

    fn forget_turns(&mut self) {
        self.forgotten = ((self.angle * STEPS_PER_RADIAN + CENTRE) / 4096.0).floor() * 4096.0;
    }

    fn number(&self, address: usize) -> f64 {
        i32::from_le_bytes(std::array::from_fn(|byte| self.table[address + byte])).into()
    }

    fn steps(&self) -> f64 {
        self.angle * STEPS_PER_RADIAN + CENTRE - self.forgotten + self.number(HOMING_OFFSET)
    }

    fn advance(&mut self, dt: f64) {
        self.unspoken_s += dt;
        let watchdog = self.table[WATCHDOG];
        if self.is_on() && watchdog != 0 && self.unspoken_s > f64::from(watchdog) * 0.02 {
            self.table[WATCHDOG] = 0xFF;
        }
        if !self.is_on() || self.is_jammed || self.table[WATCHDOG] == 0xFF {
            return;
        }
        let counts_turns = self.table[OPERATING_MODE] == 4;
        let goal =
            if counts_turns { self.number(GOAL) } else { self.number(GOAL).clamp(0.0, 4095.0) };
        let profile = self.number(PROFILE_VELOCITY) * 0.229 * TAU / 60.0;
        let reach = if profile > 0.0 { profile.min(TOP_RATE) } else { TOP_RATE } * dt;
        let error = (goal - self.steps()) / STEPS_PER_RADIAN;
        self.angle += (error * (1.0 - (-dt / LAG_S).exp())).clamp(-reach, reach);
    }

    fn read(&mut self, address: usize, length: usize) -> Vec<u8> {
        let steps = (self.steps() - self.ahead * STEPS_PER_RADIAN).round() as i32;
        self.table[POSITION..POSITION + 4].copy_from_slice(&steps.to_le_bytes());
        match self.table.get(address..address + length) {
            Some(data) => self.status(0, data),
            None => self.status(ACCESS_ERROR, &[]),
        }
    }

    /// Writes to the control table, and returns the protocol's error code.
    fn write(&mut self, address: usize, data: &[u8]) -> u8 {
        self.writes += 1;
        let is_locked = address < TORQUE && self.is_on();
        let is_blocked =
            (PROFILE_VELOCITY..=GOAL).contains(&address) && self.table[WATCHDOG] == 0xFF;
        let cells = self.table.get_mut(address..address + data.len());
        let Some(cells) = cells.filter(|_| !is_locked && !is_blocked) else { return ACCESS_ERROR };
        cells.copy_from_slice(data);
        if address == OPERATING_MODE {
            self.forget_turns();
        }
        if self.table[HARDWARE_ERROR] != 0 {
            self.table[TORQUE] = 0;
        }
        0
    }

    fn status(&self, error: u8, data: &[u8]) -> Vec<u8> {
        let alert = if self.table[HARDWARE_ERROR] == 0 { 0 } else { 0x80 };
        let mut body = vec![0x55, error | alert];
        for &byte in data {
            body.push(byte);
            body.extend(body.ends_with(&HEADER[..3]).then_some(0xFD));
        }
        let length = (body.len() as u16 + 2).to_le_bytes();
        let packet = [&HEADER[..], &[self.id], &length, &body].concat();
        [&packet[..], &CRC.checksum(&packet).to_le_bytes()].concat()
    }

    fn obey(&mut self, id: u8, instruction: u8, parameters: &[u8]) -> Option<Vec<u8>> {
        if self.is_silent || ![self.id, 0xFE].contains(&id) {
            return None;
        }
        self.unspoken_s = 0.0;
        let word = |at: usize| {
            Some(usize::from(u16::from_le_bytes(*parameters.get(at..)?.first_chunk()?)))
        };
        match instruction {
            0x01 => Some(self.status(0, &MODEL)),
            0x02 => Some(self.read(word(0)?, word(2)?)),
            0x03 => {
                let error = self.write(word(0)?, &parameters[2..]);
                Some(self.status(error, &[]))
            }
            0x82 if parameters.get(4..)?.contains(&self.id) => Some(self.read(word(0)?, word(2)?)),
            0x83 => {
                let own = parameters.get(4..)?.chunks(word(2)? + 1).find(|it| it[0] == self.id)?;
                self.write(word(0)?, &own[1..]);
                None
            }
            _ => None,
        }
    }
}

/// The inner servo has the id 1, and the outer 2.
pub struct VirtualServos {
    pub servos: [Servo; 2],
    now: f64,
    /// The angles at the last few steps.
    past: VecDeque<(f64, [f64; 2])>,
    heard: Vec<u8>,
}

impl Default for VirtualServos {
    fn default() -> Self {
        Self::new()
    }
}

impl VirtualServos {
    pub fn new() -> Self {
        Self { servos: [1, 2].map(Servo::new), now: 0.0, past: VecDeque::new(), heard: Vec::new() }
    }

    /// Moves on to `t`, and returns the inner and the outer angle.
    pub fn advance(&mut self, t: f64) -> [f64; 2] {
        let dt = (t - self.now).max(0.0);
        self.past.push_front((self.now, self.servos.each_ref().map(|servo| servo.angle)));
        self.past.truncate(4);
        self.now += dt;
        self.servos.each_mut().map(|servo| {
            servo.advance(dt);
            servo.angle
        })
    }

    /// The replies, at `t`, to the packets that these bytes complete.
    pub fn answer(&mut self, t: f64, bytes: &[u8]) -> Vec<u8> {
        // The shafts have already been moved ahead for the IMU's next sample, so a reply takes
        // their earlier angles.
        let past = self.past.iter().find(|(then, _)| *then <= t);
        let ahead = past.map_or([0.0; 2], |(then, angles)| {
            let share = (self.now - t).max(0.0) / (self.now - then).max(1e-9);
            [0, 1].map(|it| (self.servos[it].angle - angles[it]) * share)
        });
        self.heard.extend(bytes);
        let mut replies = Vec::new();
        while let [_, _, _, _, id, low, high, ..] = self.heard[..] {
            let end = 7 + usize::from(u16::from_le_bytes([low, high]));
            if !self.heard.starts_with(&HEADER) || end < 10 {
                self.heard.remove(0);
                continue;
            }
            if self.heard.len() < end {
                break;
            }
            let packet: Vec<u8> = self.heard.drain(..end).collect();
            let (covered, crc) = packet.split_at(end - 2);
            if CRC.checksum(covered).to_le_bytes() == crc {
                let kept = (8..covered.len()).filter(|&at| covered[at - 3..at] != HEADER[..3]);
                let parameters: Vec<u8> = kept.map(|at| covered[at]).collect();
                for (servo, ahead) in self.servos.iter_mut().zip(ahead) {
                    servo.ahead = ahead;
                    replies.extend(servo.obey(id, covered[7], &parameters).unwrap_or_default());
                }
            }
        }
        replies
    }
}
