//! Judges the magnetic field by the two things that need no heading: its strength and its dip.
//!
//! A disturbance that changes those by some microtesla is taken to bend the heading by as much.

use nalgebra::{Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    ADOPTION, FIELD_TOLERANCE, LEAST_HORIZONTAL_UT, PLAUSIBLE_UT, RECOVERY_SECONDS,
    USUAL_FIELD_SECONDS,
};
use crate::earth::MagneticField;
use crate::tuning::RECENT_SECONDS;

/// A reading that is sound enough to give a heading.
#[derive(Clone, Copy, Debug)]
pub struct FieldReading {
    /// In body axes.
    pub field_ut: Vector3<f64>,
    /// The usual field's horizontal and downward parts.
    pub usual_ut: Vector2<f64>,
    /// The time that the reading stands for.
    pub seconds: f64,
    /// How far the strength and the dip are from the usual field's, as an error of heading in radians.
    pub disturbance: f64,
    /// The RMS of that over the last seconds.
    pub recent_disturbance: f64,
}

/// The horizontal and downward field, averaged while they hold steady.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct SteadyField {
    mean_ut: Vector2<f64>,
    /// For how long, and through how many radians of turning, the field has held.
    seconds: f64,
    turn: f64,
}

impl SteadyField {
    fn new(mean_ut: Vector2<f64>) -> Self {
        Self { mean_ut, seconds: 0.0, turn: 0.0 }
    }

    /// Takes in a field that agrees, and says whether it did.
    fn admit(&mut self, field_ut: &Vector2<f64>, seconds: f64, turn: f64) -> bool {
        let agrees = (field_ut - self.mean_ut).norm() < FIELD_TOLERANCE * self.mean_ut.norm();
        if agrees {
            (self.seconds, self.turn) = (self.seconds + seconds, self.turn + turn);
            self.mean_ut +=
                (field_ut - self.mean_ut) * (seconds / self.seconds.min(USUAL_FIELD_SECONDS));
        }
        agrees
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldMonitor {
    /// The field that is taken to be the Earth's, and another that may take its place.
    usual: Option<SteadyField>,
    candidate: Option<SteadyField>,
    mean_square_disturbance: f64,
    /// For how long the field has been disturbed, less the time that it has been sound since.
    seconds_disturbed: f64,
    /// How many radians north may have moved when another field became the usual one. The caller
    /// resets it.
    pub adopted_shift: f64,
}

impl FieldMonitor {
    /// Returns the reading if the field is sound. `turn` is the angle that the body turned through in
    /// the `seconds` that the reading stands for.
    pub fn judge(
        &mut self,
        field_ut: &Vector3<f64>,
        field_ned_ut: &Vector3<f64>,
        seconds: f64,
        turn: f64,
    ) -> Option<FieldReading> {
        let disturbance = self.disturbance(&in_meridian(field_ned_ut), seconds, turn);
        let change = if disturbance.is_some() { -seconds } else { seconds };
        self.seconds_disturbed = (self.seconds_disturbed + change).clamp(0.0, RECOVERY_SECONDS);
        let disturbance = disturbance?;
        self.mean_square_disturbance += (disturbance.powi(2) - self.mean_square_disturbance)
            * seconds
            / (RECENT_SECONDS + seconds);
        let recent_disturbance = self.mean_square_disturbance.sqrt();
        (self.seconds_disturbed == 0.0).then_some(FieldReading {
            field_ut: *field_ut,
            usual_ut: self.usual?.mean_ut,
            seconds,
            disturbance,
            recent_disturbance,
        })
    }

    fn disturbance(&mut self, field_ut: &Vector2<f64>, seconds: f64, turn: f64) -> Option<f64> {
        if !PLAUSIBLE_UT.contains(&field_ut.norm()) || field_ut.x < LEAST_HORIZONTAL_UT {
            return None;
        }
        let usual = self.usual.get_or_insert(SteadyField::new(*field_ut));
        if usual.admit(field_ut, seconds, turn) {
            self.candidate = None;
            return Some((field_ut - usual.mean_ut).norm() / usual.mean_ut.x);
        }
        let candidate = self.candidate.get_or_insert(SteadyField::new(*field_ut));
        if !candidate.admit(field_ut, seconds, turn) {
            *candidate = SteadyField::new(*field_ut);
        }
        let proven = candidate.seconds > ADOPTION.0 && candidate.turn > ADOPTION.1;
        if proven || candidate.seconds > usual.seconds + 1.0 && usual.seconds < ADOPTION.0 {
            self.adopted_shift = (candidate.mean_ut - usual.mean_ut).norm() / usual.mean_ut.x;
            self.usual = self.candidate.take();
        }
        None
    }

    /// The error in heading that the usual field's difference from the model suggests.
    pub fn misfit(&self, model: &MagneticField) -> f64 {
        let expected = in_meridian(&model.ned_ut);
        self.usual.map_or(0.0, |usual| (usual.mean_ut - expected).norm().atan2(expected.x))
    }

    pub fn is_disturbed(&self) -> bool {
        self.seconds_disturbed > RECOVERY_SECONDS / 2.0
    }
}

/// The horizontal and the downward part of a field.
fn in_meridian(field_ned: &Vector3<f64>) -> Vector2<f64> {
    Vector2::new(field_ned.xy().norm(), field_ned.z)
}
