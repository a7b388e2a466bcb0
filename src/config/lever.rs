//! A lever arm as the config and `--lever` give it: three lengths, or the word `auto`.

use anyhow::{Result, ensure};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

pub const MAX_LEVER_M: f64 = 500.0;

/// The way from an IMU to the antenna.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lever {
    /// In metres along the IMU's axes.
    Given([f64; 3]),
    /// The navigator estimates it.
    Auto,
}

impl Default for Lever {
    fn default() -> Self {
        Self::Given([0.0; 3])
    }
}

impl<'de> Deserialize<'de> for Lever {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(word) if word == "auto" => Ok(Self::Auto),
            other => other.try_into().map(Self::Given).map_err(|_| {
                D::Error::custom("`lever_m` is three lengths, as in [0.2, 0, -1.1], or \"auto\"")
            }),
        }
    }
}

impl Lever {
    /// The given lengths, or else the zeros from which the estimate starts.
    pub fn metres(self) -> [f64; 3] {
        if let Self::Given(metres) = self { metres } else { [0.0; 3] }
    }

    pub(super) fn check(self, key: &str) -> Result<()> {
        let is_within = self.metres().iter().all(|it| it.abs() <= MAX_LEVER_M);
        ensure!(is_within, "{key} must be in metres, and within {MAX_LEVER_M}");
        Ok(())
    }
}
