//! Judges the magnetic field by the two things that need no heading: its strength and its dip.
//!
//! A disturbance that changes those by some microtesla is taken to bend the heading by as much.

use nalgebra::{Vector2, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::MagneticField;
use crate::tuning::RECENT_SECONDS;

/// The Earth's field lies well inside this range everywhere.
const PLAUSIBLE_UT: std::ops::Range<f64> = 12.0..130.0;
const LEAST_HORIZONTAL_UT: f64 = 2.0;
/// Fields agree when they differ by less than this share of their strength.
const TOLERANCE: f64 = 0.12;
/// How long the usual field is averaged over.
const MEAN_SECONDS: f64 = 60.0;
/// After a disturbance the field must be fit for as long again, up to this.
const RECOVERY_SECONDS: f64 = 2.0;
/// A new field becomes the usual one when it has held for this long, and through this much turning.
const ADOPTION_SECONDS: f64 = 10.0;
const ADOPTION_TURN: f64 = 3.0;

/// A reading fit to steer by.
#[derive(Clone, Copy, Debug)]
pub struct FieldReading {
    pub field_ut: Vector3<f64>,
    /// The usual field's horizontal and downward parts.
    pub usual_ut: Vector2<f64>,
    /// The time that it stands for.
    pub seconds: f64,
    /// The errors in heading that the field suggests: now, and over the last while.
    pub disturbance: f64,
    pub unevenness: f64,
}

/// The horizontal and downward field, averaged while they hold steady.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct SteadyField {
    mean_ut: Vector2<f64>,
    seconds: f64,
    turn: f64,
}

impl SteadyField {
    fn new(mean_ut: Vector2<f64>) -> Self {
        Self { mean_ut, seconds: 0.0, turn: 0.0 }
    }

    /// Takes in a field that agrees, and says whether it did.
    fn admit(&mut self, field_ut: &Vector2<f64>, seconds: f64, turn: f64) -> bool {
        let agrees = (field_ut - self.mean_ut).norm() < TOLERANCE * self.mean_ut.norm();
        if agrees {
            (self.seconds, self.turn) = (self.seconds + seconds, self.turn + turn);
            self.mean_ut += (field_ut - self.mean_ut) * (seconds / self.seconds.min(MEAN_SECONDS));
        }
        agrees
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldMonitor {
    usual: Option<SteadyField>,
    rival: Option<SteadyField>,
    mean_square_disturbance: f64,
    /// For how long the field has been unfit, less the time that it has been fit since.
    seconds_unfit: f64,
    /// By how much the heading may have changed with the usual field, since this was last taken.
    pub adopted_shift: f64,
}

impl FieldMonitor {
    /// `turn` is the angle that the body turned through in those `seconds`.
    pub fn judge(
        &mut self,
        field_ut: &Vector3<f64>,
        field_ned_ut: &Vector3<f64>,
        seconds: f64,
        turn: f64,
    ) -> Option<FieldReading> {
        let disturbance = self.disturbance(&in_meridian(field_ned_ut), seconds, turn);
        let change = if disturbance.is_some() { -seconds } else { seconds };
        self.seconds_unfit = (self.seconds_unfit + change).clamp(0.0, RECOVERY_SECONDS);
        let disturbance = disturbance?;
        self.mean_square_disturbance += (disturbance.powi(2) - self.mean_square_disturbance)
            * seconds
            / (RECENT_SECONDS + seconds);
        let unevenness = self.mean_square_disturbance.sqrt();
        (self.seconds_unfit == 0.0).then_some(FieldReading {
            field_ut: *field_ut,
            usual_ut: self.usual?.mean_ut,
            seconds,
            disturbance,
            unevenness,
        })
    }

    fn disturbance(&mut self, field_ut: &Vector2<f64>, seconds: f64, turn: f64) -> Option<f64> {
        if !PLAUSIBLE_UT.contains(&field_ut.norm()) || field_ut.x < LEAST_HORIZONTAL_UT {
            return None;
        }
        let usual = self.usual.get_or_insert(SteadyField::new(*field_ut));
        if usual.admit(field_ut, seconds, turn) {
            self.rival = None;
            return Some((field_ut - usual.mean_ut).norm() / usual.mean_ut.x);
        }
        let rival = self.rival.get_or_insert(SteadyField::new(*field_ut));
        if !rival.admit(field_ut, seconds, turn) {
            *rival = SteadyField::new(*field_ut);
        }
        let proven = rival.seconds > ADOPTION_SECONDS && rival.turn > ADOPTION_TURN;
        if proven || rival.seconds > usual.seconds + 1.0 && usual.seconds < ADOPTION_SECONDS {
            self.adopted_shift = (rival.mean_ut - usual.mean_ut).norm() / usual.mean_ut.x;
            self.usual = self.rival.take();
        }
        None
    }

    /// The error in heading that the usual field's difference from the model suggests.
    pub fn misfit(&self, model: &MagneticField) -> f64 {
        let expected = in_meridian(&model.ned_ut);
        self.usual.map_or(0.0, |usual| (usual.mean_ut - expected).norm().atan2(expected.x))
    }

    pub fn is_disturbed(&self) -> bool {
        self.seconds_unfit > RECOVERY_SECONDS / 2.0
    }
}

fn in_meridian(field_ned: &Vector3<f64>) -> Vector2<f64> {
    Vector2::new(field_ned.xy().norm(), field_ned.z)
}
