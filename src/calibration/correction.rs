//! Corrects samples, by inverting the error model of `triad`.

use nalgebra::{Matrix3, Vector3};

use super::file::Findings;
use super::triad::{ForceTerm, Triad};
use crate::measurement::ImuSample;

/// Matrices that differ by less than this differ by rounding alone.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Debug, PartialEq)]
pub struct Correction {
    /// The rotation from the sensor's own axes to those of the corrected samples.
    turn: Matrix3<f64>,
    gyro: Inverse,
    accel: Inverse,
    mag: Inverse,
}

#[derive(Clone, Debug, PartialEq)]
struct Inverse {
    matrix: Matrix3<f64>,
    triad: Option<Triad>,
}

impl Inverse {
    /// What is left of a reading without its bias at this temperature.
    fn unbiased(&self, measured: Vector3<f64>, temperature_c: Option<f64>) -> Vector3<f64> {
        self.triad.as_ref().map_or(measured, |triad| measured - triad.bias_at(temperature_c))
    }
}

/// The default correction leaves the readings as they are.
impl Default for Correction {
    fn default() -> Self {
        Self::new(&Findings::default())
    }
}

impl Correction {
    pub fn new(findings: &Findings) -> Self {
        // A triad that has no calibration is still rotated with the others, so that a whole sample
        // is in one frame.
        let turn = findings.mounting().inverse().into_inner();
        let [gyro, accel, mag] =
            [&findings.gyro, &findings.accel, &findings.mag].map(|triad| Inverse {
                matrix: triad.as_ref().and_then(|triad| triad.matrix.try_inverse()).unwrap_or(turn),
                triad: triad.clone(),
            });
        Self { turn, gyro, accel, mag }
    }

    /// What multiplies the gyro's and the accelerometer's readings, once their biases are removed.
    pub fn inertial_matrices(&self) -> [Matrix3<f64>; 2] {
        [self.gyro.matrix, self.accel.matrix]
    }

    pub fn has_axes_of(&self, other: &Self) -> bool {
        (self.turn - other.turn).amax() < ROUNDING
    }

    pub fn corrects_field_as(&self, other: &Self) -> bool {
        let [own_bias, other_bias] = [self, other]
            .map(|it| it.mag.triad.as_ref().map(|triad| (&triad.bias, &triad.temperature)));
        own_bias == other_bias && (self.mag.matrix - other.mag.matrix).amax() < ROUNDING
    }

    pub fn apply(&self, sample: &ImuSample) -> ImuSample {
        let temperature_c = sample.temperature_c.filter(|degrees| degrees.is_finite());
        let sensed = sample.accel.map(|accel| self.accel.unbiased(accel, temperature_c));
        let mut rate = self.gyro.unbiased(sample.gyro, temperature_c);
        if let Some((term, sensed)) =
            self.gyro.triad.as_ref().and_then(|it| it.force.as_ref()).zip(sensed)
        {
            rate -= term.matrix * sensed
                + term.anisoelastic.component_mul(&ForceTerm::products(&sensed));
        }
        let square = self.accel.triad.as_ref().and_then(|triad| triad.square.as_ref());
        let force = sensed.map(|sensed| {
            square.map_or(sensed, |term| sensed - term.factor.component_mul(&sensed.map(|s| s * s)))
        });
        ImuSample {
            gyro: self.gyro.matrix * rate,
            accel: force.map(|force| self.accel.matrix * force),
            mag_ut: sample
                .mag_ut
                .map(|mag| self.mag.matrix * self.mag.unbiased(mag, temperature_c)),
            ..*sample
        }
    }
}
