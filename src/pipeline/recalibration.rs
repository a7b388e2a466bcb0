//! Tells a navigator what a change of calibration does to the readings that it is given.

use nalgebra::{Matrix3, Vector3};

use crate::calibration::{Calibration, Correction};
use crate::fusion::Affine;
use crate::measurement::ImuSample;

/// One sensor's corrections before and after an install or a revert.
///
/// A calibration's time offset is only a record and is never applied, so no time changes.
pub struct Change {
    old: Correction,
    new: Correction,
}

impl Change {
    pub fn new(old: Option<&Calibration>, new: Option<&Calibration>) -> Self {
        let [old, new] = [old, new].map(|it| it.map(Calibration::correction).cloned());
        Self { old: old.unwrap_or_default(), new: new.unwrap_or_default() }
    }

    /// The maps from the old corrected readings to the new, for the gyro and for the accelerometer.
    /// Terms that depend on temperature or force are evaluated at `raw`, a recent reading, and go
    /// into the offsets.
    pub fn maps(&self, raw: &ImuSample) -> [Affine; 2] {
        let readings = |correction: &Correction| -> [Vector3<f64>; 2] {
            let sample = correction.apply(raw);
            [sample.gyro, sample.accel.unwrap_or_default()]
        };
        let (old, new, matrices) = (readings(&self.old), readings(&self.new), self.matrices());
        [0, 1].map(|triad| {
            let matrix = matrices[triad];
            Affine { matrix, offset: new[triad] - matrix * old[triad] }
        })
    }

    fn matrices(&self) -> [Matrix3<f64>; 2] {
        let (old, new) = (self.old.inertial_matrices(), self.new.inertial_matrices());
        // A correction's matrix is itself an inverse or a rotation, so it can always be inverted.
        [0, 1].map(|triad| new[triad] * old[triad].try_inverse().unwrap_or_else(Matrix3::identity))
    }

    pub fn alters_field(&self) -> bool {
        !self.old.corrects_field_as(&self.new)
    }

    pub fn turns_axes(&self) -> bool {
        !self.old.has_axes_of(&self.new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Monotonic;

    const TURNED: &str = "
        [gyro]
        matrix = [[0, -1.02, 0], [0.99, 0, 0.01], [0, 0, 1]]
        bias = [0.01, -0.02, 0.03]
        temperature = { reference_c = 20, range_c = [0, 60], bias_per_c = [1e-3, 0, -2e-3] }
        [accel]
        matrix = [[0, -1, 0], [1.03, 0, 0], [0, 0, 0.98]]
        bias = [0.2, 0.1, -0.3]";
    const SCALED: &str = "
        [gyro]
        matrix = [[1.05, 0, 0], [0, 1, 0], [0, 0, 0.97]]
        bias = [-0.01, 0, 0.02]
        force = { matrix = [[1e-4, 0, 0], [0, 0, 2e-4], [0, 0, 3e-4]], anisoelastic = [0, 0, 0] }";
    const COMPASS: &str = "[mag]\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nbias = [1, 2, 3]";

    fn change(old: &str, new: &str) -> Change {
        let [old, new] = [old, new].map(|text| {
            let file = format!("format_version = 1\n{text}");
            (!text.is_empty()).then(|| Calibration::from_toml(&file).unwrap())
        });
        Change::new(old.as_ref(), new.as_ref())
    }

    #[test]
    fn the_maps_take_old_readings_to_new_ones_on_install_replace_and_revert() {
        let sample = |gyro: [f64; 3], accel: [f64; 3]| ImuSample {
            temperature_c: Some(45.0),
            ..ImuSample::new(Monotonic(0), gyro.into(), Some(accel.into()))
        };
        let recent = sample([0.1, 0.2, -0.3], [0.5, -1.0, -9.7]);
        let next = sample([-2.0, 1.0, 0.7], [0.6, -0.9, -9.8]);
        for (old, new) in [("", TURNED), (TURNED, SCALED), (SCALED, TURNED), (TURNED, "")] {
            let change = change(old, new);
            let ([gyro, accel], old, new) =
                (change.maps(&recent), change.old.apply(&next), change.new.apply(&next));
            assert!((gyro.matrix * old.gyro + gyro.offset - new.gyro).norm() < 1e-4);
            let force = accel.matrix * old.accel.unwrap() + accel.offset;
            assert!((force - new.accel.unwrap()).norm() < 1e-12);
        }
    }

    #[test]
    fn the_field_changes_with_its_own_part_or_with_the_axes() {
        for (old, new, wanted) in [
            ("", SCALED, (false, false)),
            ("", COMPASS, (true, false)),
            (COMPASS, "", (true, false)),
            (COMPASS, &format!("{COMPASS}\n{SCALED}"), (false, false)),
            (SCALED, TURNED, (true, true)),
        ] {
            let change = change(old, new);
            assert_eq!((change.alters_field(), change.turns_axes()), wanted, "{old} to {new}");
        }
    }
}
