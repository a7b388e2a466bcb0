//! Two Dynamixel X-series servos that turn an IMU's gimbals. This file reads their replies.

mod joint;
mod packet;
mod registers;
mod servos;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use servos::FACTORY_BAUD;
pub use servos::{ServoError, ServoLine, Servos};

use crate::driver::Driver;
use crate::window::Window;
use crate::{Counts, Decoded, Gimbal, Link, Measures, OptionsError, Reading, options};
use joint::{Joint, NAMES};
use packet::Packet;
use registers::*;

const HARDWARE_ERRORS: [(u8, &str); 5] = [
    (0x01, "its supply voltage is out of range"),
    (0x04, "it is too hot"),
    (0x08, "its encoder has failed"),
    (0x10, "it has an electrical fault"),
    (0x20, "it is overloaded"),
];

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    inner_id: u8,
    outer_id: u8,
    inner_zero_deg: f64,
    outer_zero_deg: f64,
    inner_reversed: bool,
    outer_reversed: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            inner_id: 1,
            outer_id: 2,
            inner_zero_deg: 180.0,
            outer_zero_deg: 180.0,
            inner_reversed: false,
            outer_reversed: false,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Health {
    driven: bool,
    alert: bool,
    hardware_error: u8,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Dynamixel {
    joints: [Joint; 2],
    health: [Health; 2],
    window: Window,
    /// The inner angle and where its packet lay, until the outer one follows.
    inner: Option<(f64, std::ops::Range<u64>)>,
}

impl Dynamixel {
    fn read(&mut self, packet: &Packet, span: std::ops::Range<u64>) -> Option<Decoded> {
        let inner = self.inner.take();
        let (error, data) = packet.reply()?;
        let index = self.joints.iter().position(|joint| joint.id == packet.id)?;
        let health = &mut self.health[index];
        health.alert = error & ALERT != 0;
        if data.len() == HEALTH.len() {
            let [torque, hardware_error, watchdog] =
                [TORQUE, HARDWARE_ERROR, WATCHDOG].map(|it| from(&HEALTH, data, it)[0]);
            health.driven = torque == 1 && watchdog != WATCHDOG_TRIPPED;
            health.hardware_error = hardware_error;
        }
        if data.len() != POSITION.len() || error & !ALERT != 0 {
            return None;
        }
        let angle = self.joints[index].angle(signed(data));
        if index == 0 {
            self.inner = Some((angle, span));
            return None;
        }
        // Angles with lost bytes between them may be of different polls.
        let (inner, first) = inner.filter(|(_, first)| first.end == span.start)?;
        let reading = Reading::Gimbal(Gimbal {
            angles: [inner, angle],
            resolution: RADIANS_PER_STEP,
            driven: self.health.iter().all(|it| it.driven),
            faulty: self.health.iter().any(|it| it.alert),
        });
        Some(Decoded { reading, start: first.start, end: first.end })
    }
}

impl Driver for Dynamixel {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let it: Options = options::parse(options)?;
        if it.inner_id == it.outer_id {
            return Err(OptionsError::bad_value("outer_id", "it must differ from `inner_id`"));
        }
        let joints = [
            Joint::new(NAMES[0], it.inner_id, it.inner_zero_deg, it.inner_reversed)?,
            Joint::new(NAMES[1], it.outer_id, it.outer_zero_deg, it.outer_reversed)?,
        ];
        Ok(Self { joints, health: Default::default(), window: Window::default(), inner: None })
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            while let Some((packet, span)) = Packet::take(&mut self.window) {
                out.extend(self.read(&packet, span));
            }
        }
    }

    fn restart(&mut self) {
        self.window.skip_all();
        (self.inner, self.health) = (None, Default::default());
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn notes(&self) -> Vec<String> {
        let alerts = NAMES.iter().zip(self.health).filter(|(_, health)| health.alert);
        let describe = |(name, health): (_, Health)| {
            let known = HARDWARE_ERRORS.iter().find(|(bit, _)| health.hardware_error & bit != 0);
            let cause = known.map_or("it reports a hardware error", |(_, cause)| cause);
            format!("the {name} servo has shut down: {cause}; remove the cause and cycle its power")
        };
        alerts.map(describe).collect()
    }

    fn measures(&self) -> Measures {
        Measures::Angles
    }

    fn link(&self) -> Link {
        Link::Servos(Box::new(Servos::new(self.joints)))
    }
}
