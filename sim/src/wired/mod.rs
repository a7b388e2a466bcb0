//! Simulated rigs as the daemon meets them: devices at the ends of serial lines.

mod device;
mod modes;

use std::sync::Arc;

use rand::rngs::StdRng;

use crate::motion::Motion;
use device::Device;
pub use device::SharedServos;

pub trait Wired: Send {
    fn line_count(&self) -> usize;

    /// The sensors and the navigation, given each line's port.
    fn config(&self, ports: &[&str]) -> String;

    /// Which line's message arrives next, and when.
    fn next_due(&self) -> (usize, f64);

    /// Takes a line's next message, which is empty if its device is not streaming.
    fn take(&mut self, line: usize) -> Vec<u8>;

    /// What a line's device replies to these bytes.
    fn answer(&mut self, line: usize, heard: &[u8]) -> Vec<u8>;
}

/// A vehicle in one of the special modes.
pub struct Vehicle {
    pub motion: Arc<dyn Motion + Send + Sync>,
    /// What happens, and what navd should find, for whoever watches.
    pub story: String,
    devices: Vec<Device>,
    /// Of the config, after the sensors.
    sections: String,
    random: StdRng,
}

impl Wired for Vehicle {
    fn line_count(&self) -> usize {
        self.devices.len()
    }

    fn config(&self, ports: &[&str]) -> String {
        let entries = self.devices.iter().zip(ports).map(|(device, port)| device.entry(port));
        entries.chain([self.sections.clone()]).collect()
    }

    fn next_due(&self) -> (usize, f64) {
        earliest(self.devices.iter().map(|device| device.due))
    }

    fn take(&mut self, line: usize) -> Vec<u8> {
        self.devices[line].take(&mut self.random, &*self.motion)
    }

    fn answer(&mut self, line: usize, heard: &[u8]) -> Vec<u8> {
        self.devices[line].answer(heard)
    }
}

pub fn earliest(times: impl Iterator<Item = f64>) -> (usize, f64) {
    times.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}
