//! Simulated rigs as the daemon meets them: devices at the ends of serial lines.

mod device;
mod lines;
mod modes;
mod vehicles;

use std::sync::Arc;

use rand::rngs::StdRng;

use crate::motion::Motion;
use device::Device;
pub use device::SharedServos;
pub use lines::{Wired, earliest};

/// A vehicle and its devices.
pub struct Vehicle {
    pub motion: Arc<dyn Motion + Send + Sync>,
    /// What happens, and what navd should find, for whoever watches.
    pub story: String,
    devices: Vec<Device>,
    /// The config's sections that follow the sensors.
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
