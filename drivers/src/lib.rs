//! Device protocols for navd: bytes or registers in, typed readings out.

mod axes;
mod columns;
mod crossbow;
mod decoder;
mod driver;
mod dynamixel;
mod elm327;
mod framed;
mod frames;
mod gnss;
mod gpsd;
mod kvh;
mod lines;
mod mpu9150;
mod odometer;
mod options;
mod reading;
mod scalar;
mod sent_speed;
mod speed_log;
mod vectornav;
mod window;
mod witmotion;
mod xsens;

pub use crossbow::{Handshake, HandshakeStep};
pub use decoder::Decoder;
pub use driver::{Link, Measures, Polling};
pub use dynamixel::{ServoError, ServoLine, Servos};
pub use mpu9150::{Mpu, MpuError, MpuSettings};
pub use options::OptionsError;
pub use reading::*;
