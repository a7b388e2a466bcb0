//! What navd says to the servos: find them, set them up, read them, move them and stop them.

use std::io;
use std::ops::Range;

use super::joint::{Joint, NAMES};
use super::packet::{BROADCAST, PING, Packet, READ, SYNC_READ, SYNC_WRITE, WRITE};
use super::registers::*;
use crate::window::Window;

pub(crate) const FACTORY_BAUD: u32 = 57_600;
/// Of bytes that answer nothing, such as a device's that is no servo.
const MOST_STRAY_BYTES: usize = 1024;

/// The wire to the servos.
pub trait ServoLine {
    /// Writes all the bytes.
    fn send(&mut self, bytes: &[u8]) -> impl Future<Output = io::Result<()>>;

    /// The next bytes, or none once a servo would have answered.
    fn receive(&mut self) -> impl Future<Output = io::Result<Vec<u8>>>;
}

/// Why the servos did not do as they were told.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServoError {
    /// The port has failed.
    #[error(transparent)]
    Line(#[from] io::Error),
    /// A servo is silent, or refused. The text names it, and says what to check.
    #[error("{0}")]
    Servo(String),
}

/// The inner and the outer servo. Angles are the gimbals', in radians and in that order.
#[derive(Clone, Debug)]
pub struct Servos {
    joints: [Joint; 2],
}

impl Servos {
    pub(super) fn new(joints: [Joint; 2]) -> Self {
        Self { joints }
    }

    /// Pings both, and returns their model numbers as text.
    pub async fn identify(&self, line: &mut impl ServoLine) -> Result<String, ServoError> {
        let mut models = [0; 2];
        for (index, model) in models.iter_mut().enumerate() {
            let reply = self.ask(line, index, PING, Vec::new(), 3).await?;
            *model = u16::from_le_bytes([reply[0], reply[1]]);
        }
        Ok(format!("Dynamixel models {} and {}", models[0], models[1]))
    }

    /// Stops the motors and lets them count whole turns. A servo forgets that count with its
    /// power; it is then put back to the turn nearest `last_known`.
    pub async fn prepare(
        &self,
        line: &mut impl ServoLine,
        last_known: Option<[f64; 2]>,
    ) -> Result<(), ServoError> {
        for (index, joint) in self.joints.iter().enumerate() {
            self.write(line, index, TORQUE, &[0]).await?;
            let setup = self.read(line, index, SETUP).await?;
            let health = self.read(line, index, HEALTH).await?;
            let drive_mode = from(&SETUP, &setup, DRIVE_MODE)[0];
            if drive_mode & TIME_BASED_PROFILE != 0 {
                self.write(line, index, DRIVE_MODE, &[drive_mode & !TIME_BASED_PROFILE]).await?;
            }
            if from(&SETUP, &setup, OPERATING_MODE)[0] != EXTENDED_POSITION {
                self.write(line, index, OPERATING_MODE, &[EXTENDED_POSITION]).await?;
            }
            // The watchdog is zero from power-up until it is set below.
            let has_forgotten = from(&HEALTH, &health, WATCHDOG)[0] == 0;
            if let Some(known) = last_known.filter(|_| has_forgotten) {
                let present = signed(&self.read(line, index, POSITION).await?);
                let lost = f64::from(joint.steps(known[index])) - f64::from(present);
                let turns = (lost / f64::from(STEPS_PER_TURN)).round() as i32;
                if turns != 0 {
                    let offset = signed(from(&SETUP, &setup, HOMING_OFFSET))
                        .saturating_add(turns.saturating_mul(STEPS_PER_TURN));
                    self.write(line, index, HOMING_OFFSET, &offset.to_le_bytes()).await?;
                }
            }
            self.set_watchdog(line, index).await?;
        }
        Ok(())
    }

    /// Reads both angles. This and [`Self::check`] write to no register.
    pub async fn poll(&self, line: &mut impl ServoLine) -> Result<[f64; 2], ServoError> {
        let replies = self.read_both(line, POSITION).await?;
        Ok([0, 1].map(|index| self.joints[index].angle(signed(&replies[index]))))
    }

    /// Makes both report their torque and their errors, for the decoder to see.
    pub async fn check(&self, line: &mut impl ServoLine) -> Result<(), ServoError> {
        self.read_both(line, HEALTH).await.map(drop)
    }

    /// Switches the motors on, holding the angles that they have.
    pub async fn engage(&self, line: &mut impl ServoLine) -> Result<(), ServoError> {
        let present = self.poll(line).await?;
        for (index, joint) in self.joints.iter().enumerate() {
            self.set_watchdog(line, index).await?;
            let hold = profile_and_goal(0.0, joint.steps(present[index]));
            self.write(line, index, PROFILE_VELOCITY, &hold).await?;
            self.write(line, index, TORQUE, &[1]).await?;
        }
        self.check(line).await
    }

    /// Sets both goals, to be approached no faster than `max_rate`, or the slowest that they can.
    pub async fn drive(
        &self,
        line: &mut impl ServoLine,
        angles: [f64; 2],
        max_rate: f64,
    ) -> io::Result<()> {
        let data = [0, 1].map(|it| profile_and_goal(max_rate, self.joints[it].steps(angles[it])));
        self.write_both(line, PROFILE_VELOCITY, [&data[0], &data[1]]).await
    }

    /// Switches the motors off. It waits for no reply, so one silent servo cannot keep the other on.
    pub async fn release(&self, line: &mut impl ServoLine) -> io::Result<()> {
        self.write_both(line, TORQUE, [&[0], &[0]]).await
    }

    /// One that has tripped must be cleared first.
    async fn set_watchdog(
        &self,
        line: &mut impl ServoLine,
        index: usize,
    ) -> Result<(), ServoError> {
        self.write(line, index, WATCHDOG, &[0]).await?;
        self.write(line, index, WATCHDOG, &[WATCHDOG_STEPS]).await
    }

    async fn write(
        &self,
        line: &mut impl ServoLine,
        index: usize,
        address: u16,
        data: &[u8],
    ) -> Result<(), ServoError> {
        self.ask(line, index, WRITE, [&address.to_le_bytes(), data].concat(), 0).await.map(drop)
    }

    async fn read(
        &self,
        line: &mut impl ServoLine,
        index: usize,
        block: Range<u16>,
    ) -> Result<Vec<u8>, ServoError> {
        self.ask(line, index, READ, span(&block), block.len()).await
    }

    async fn write_both(
        &self,
        line: &mut impl ServoLine,
        address: u16,
        data: [&[u8]; 2],
    ) -> io::Result<()> {
        let mut parameters = span(&(address..address + data[0].len() as u16));
        for (joint, data) in self.joints.iter().zip(data) {
            parameters.extend([&[joint.id], data].concat());
        }
        line.send(&Packet { id: BROADCAST, instruction: SYNC_WRITE, parameters }.encode()).await
    }

    async fn read_both(
        &self,
        line: &mut impl ServoLine,
        block: Range<u16>,
    ) -> Result<[Vec<u8>; 2], ServoError> {
        let parameters = [span(&block), self.joints.map(|joint| joint.id).into()].concat();
        line.send(&Packet { id: BROADCAST, instruction: SYNC_READ, parameters }.encode()).await?;
        let window = &mut Window::default();
        let inner = self.reply(line, window, 0, block.len()).await?;
        Ok([inner, self.reply(line, window, 1, block.len()).await?])
    }

    async fn ask(
        &self,
        line: &mut impl ServoLine,
        index: usize,
        instruction: u8,
        parameters: Vec<u8>,
        length: usize,
    ) -> Result<Vec<u8>, ServoError> {
        line.send(&Packet { id: self.joints[index].id, instruction, parameters }.encode()).await?;
        self.reply(line, &mut Window::default(), index, length).await
    }

    /// Passes over echoes, and late replies to earlier questions.
    async fn reply(
        &self,
        line: &mut impl ServoLine,
        window: &mut Window,
        index: usize,
        length: usize,
    ) -> Result<Vec<u8>, ServoError> {
        let id = self.joints[index].id;
        let failure =
            |what| ServoError::Servo(format!("the {} servo (id {id}) {what}", NAMES[index]));
        let mut heard = 0;
        loop {
            while let Some((packet, _)) = Packet::take(window) {
                match packet.reply().filter(|_| packet.id == id) {
                    Some((error, _)) if error & !ALERT != 0 => {
                        let code = error & !ALERT;
                        return Err(failure(format!(
                            "refuses a command with error {code}; navd needs an X-series servo"
                        )));
                    }
                    Some((_, data)) if data.len() == length => return Ok(data.to_vec()),
                    _ => {}
                }
            }
            let bytes = line.receive().await?;
            heard += bytes.len();
            if bytes.is_empty() || heard > MOST_STRAY_BYTES {
                return Err(failure("does not answer; check its power, id and baud rate".into()));
            }
            bytes.into_iter().for_each(|byte| window.push(byte));
        }
    }
}

fn span(block: &Range<u16>) -> Vec<u8> {
    [block.start.to_le_bytes(), (block.end - block.start).to_le_bytes()].concat()
}

fn profile_and_goal(max_rate: f64, steps: i32) -> Vec<u8> {
    // Zero would mean no limit.
    let profile = ((max_rate / RATE_PER_UNIT) as u32).clamp(1, 32_767);
    [profile.to_le_bytes(), steps.to_le_bytes()].concat()
}
