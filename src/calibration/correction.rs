//! The error model, undone.

use nalgebra::{Matrix3, Vector3};

use super::file::Findings;
use super::triad::{ForceTerm, Triad};
use crate::measurement::ImuSample;

#[derive(Clone, Debug, PartialEq)]
pub struct Correction {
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

impl Correction {
    pub fn new(findings: &Findings) -> Self {
        // A triad with no model is still turned with the others, so that a sample has one frame.
        let turn = findings.mounting().inverse().into_inner();
        let [gyro, accel, mag] =
            [&findings.gyro, &findings.accel, &findings.mag].map(|triad| Inverse {
                matrix: triad.as_ref().and_then(|triad| triad.matrix.try_inverse()).unwrap_or(turn),
                triad: triad.clone(),
            });
        Self { gyro, accel, mag }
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
