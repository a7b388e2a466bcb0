//! What the aligner is told, and what each method assumes of the slave.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::noise::{Grade, Priors, TriadPrior};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Matching {
    /// Velocity alone, which a mount that flexes disturbs least
    Velocity,
    /// Velocity and attitude, for a rigid mount
    #[default]
    VelocityAttitude,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// Also finds any mounting, the lever arm and the delay
    #[default]
    Navd,
    /// Yang et al. 2015, as published: 18 states and velocity matching
    Yang,
}

/// The paper's three choices of Q and R.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tuning {
    /// Table 1
    #[default]
    Reference,
    /// R >> Q: ten times R
    LargeR,
    /// R ~ Q: a hundredth of R, and ten times Q
    SmallR,
}

impl Tuning {
    /// Of the covariances Q and R.
    pub fn factors(self) -> (f64, f64) {
        match self {
            Self::Reference => (1.0, 1.0),
            Self::LargeR => (1.0, 10.0),
            Self::SmallR => (10.0, 0.01),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub method: Method,
    /// The published method matches velocity, whatever this says.
    pub matching: Matching,
    /// Of the published method.
    pub tuning: Tuning,
    /// From the master to the slave, in the master's axes, as far as it is known.
    pub lever: Vector3<f64>,
    /// To a few degrees. It spares the search; the published method takes none to mean no rotation.
    pub slave_to_master: Option<UnitQuaternion<f64>>,
}

/// Sigmas before anything is seen.
pub struct Assumed {
    pub sensors: Priors,
    pub mounting: f64,
    pub lever: f64,
    pub delay: f64,
}

impl Settings {
    pub fn is_published(&self) -> bool {
        self.method == Method::Yang
    }

    pub fn matching(&self) -> Matching {
        if self.is_published() { Matching::Velocity } else { self.matching }
    }

    pub fn assumed(&self) -> Assumed {
        if self.is_published() {
            return self.table_1();
        }
        // The noise is measured, and a master leaves less to be explained away than GNSS does.
        let floor = |prior, density, bias_walk| TriadPrior {
            density,
            bias_walk,
            unmodelled: 3e-4,
            ..prior
        };
        Assumed {
            sensors: Priors {
                gyro: floor(Grade::Mems.gyro(), 2e-5, 3e-6),
                accel: floor(Grade::Mems.accel(), 5e-4, 5e-5),
            },
            mounting: 5f64.to_radians(),
            lever: 1.0 + 0.1 * self.lever.norm(),
            delay: 0.05,
        }
    }

    fn table_1(&self) -> Assumed {
        let (micro_g, noise) = (1e-6 * STANDARD_GRAVITY, self.tuning.factors().0.sqrt());
        let triad = |bias, matrix, density: f64| TriadPrior {
            bias,
            matrix,
            density: density * noise,
            bias_walk: 0.0,
            unmodelled: 0.0,
        };
        Assumed {
            sensors: Priors {
                gyro: triad(1f64.to_radians() / 3600.0, 300e-6, 0.05f64.to_radians() / 60.0),
                accel: triad(500.0 * micro_g, 500e-6, 100.0 * micro_g),
            },
            mounting: 3f64.to_radians(),
            lever: 0.0,
            delay: 0.0,
        }
    }
}
