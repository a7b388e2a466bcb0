//! What every driver provides. [`Decoder`](crate::Decoder) documents the methods.

use serde::{Deserialize, Serialize};

use crate::{Counts, Decoded, Handshake, MpuSettings, OptionsError, Servos, Timing};

/// The `g` of data sheets, m/s².
pub(crate) const STANDARD_GRAVITY: f64 = 9.80665;

pub(crate) trait Driver: Sized {
    fn new(options: toml::Table) -> Result<Self, OptionsError>;

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>);

    fn flush(&mut self, _out: &mut Vec<Decoded>) {}

    fn restart(&mut self);

    fn counts(&self) -> Counts;

    fn timing(&self) -> Timing {
        Timing::default()
    }

    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    fn measures(&self) -> Measures {
        Measures::Inertial
    }

    fn is_fibre_optic(&self) -> bool {
        false
    }

    fn link(&self) -> Link;
}

/// The kind of sensor that a driver reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Measures {
    /// Angular rate, and usually specific force.
    Inertial,
    /// Position and time.
    Position,
    /// Specific force along this many single axes.
    Forces(usize),
    /// The angles of two gimbals.
    Angles,
    /// A vehicle's forward speed.
    Speed,
    /// The pressure of the air.
    Pressure,
}

/// How a device is reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Link {
    /// A serial port at 8N1 without flow control.
    Serial {
        /// The speed to use unless told otherwise.
        default_baud: u32,
        /// What to say after opening the port, if the device does not talk unasked.
        handshake: Option<Handshake>,
    },
    /// An I2C bus, to be run by [`Mpu`](crate::Mpu) with these settings.
    I2c(MpuSettings),
    /// A serial bus on which two servos speak when spoken to.
    Servos(Box<Servos>),
    /// A TCP server, which streams once it has been sent this.
    Server(&'static [u8]),
    /// A serial port at 8N1, whose device must be asked for each reading.
    Polled(Polling),
    /// No port: another program hands over each speed, in m/s, as a little-endian `f64`.
    Caller,
}

/// What to say to a device that answers one command at a time.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Polling {
    /// The speed to use unless told otherwise.
    pub default_baud: u32,
    /// The commands that reset the device and set it up, in order.
    pub setup: &'static [&'static [u8]],
    /// The command that asks for a reading.
    pub request: &'static [u8],
    /// The byte that ends each answer. A command that is sent before it interrupts the device.
    pub prompt: u8,
}

impl Link {
    /// The speed to use unless told otherwise, if it is a serial line.
    pub fn default_baud(&self) -> Option<u32> {
        match self {
            Self::Serial { default_baud, .. } => Some(*default_baud),
            Self::Servos(_) => Some(crate::dynamixel::FACTORY_BAUD),
            Self::Polled(polling) => Some(polling.default_baud),
            Self::I2c(_) | Self::Server(_) | Self::Caller => None,
        }
    }
}
