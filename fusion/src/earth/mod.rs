//! WGS-84, gravity and rotations. Frames are north-east-down and forward-right-down.

mod atmosphere;
mod local;
mod magnetic;
mod rotation;
mod wgs84;

pub use atmosphere::{pressure_height, standard_pressure};
pub use local::LocalEarth;
pub use magnetic::MagneticField;
pub use rotation::{euler_by_rotation, euler_zyx, from_euler_zyx, wrap_angle};
pub use wgs84::{EARTH_RATE, Geodetic, STANDARD_GRAVITY};
