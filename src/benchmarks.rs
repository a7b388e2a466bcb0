//! What `benches/` needs from inside the crate. It is no interface, and may change in any release.

use crate::fusion::{Navigator, Settings};
use crate::measurement::{ImuSample, Measurement};
use crate::sim::journey::{Journey, Route};

/// A simulated walk with nine axes at 100 Hz.
pub struct Walk(Vec<ImuSample>);

impl Walk {
    /// Of this length.
    pub fn new(seconds: u32) -> Self {
        Self(Journey::new(Route::TennisCourt, 1).moments(seconds).map(|it| it.sample).collect())
    }

    /// Each sample's rate, specific force and field.
    pub fn readings(&self) -> Vec<[[f64; 3]; 3]> {
        let triads = |it: &ImuSample| [Some(it.gyro), it.accel, it.mag_ut];
        self.0.iter().map(|it| triads(it).map(|triad| triad.unwrap_or_default().into())).collect()
    }

    /// Finds the attitude at every sample.
    pub fn navigate(&self) {
        let mut navigator = Navigator::new(Settings::default());
        for sample in &self.0 {
            std::hint::black_box(navigator.push(&Measurement::Imu(*sample)));
        }
    }
}
