//! The compass heading: iron correction (eq. 6), and correction by quadrant (eq. 17) or by table.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use super::KwonSettings;

/// A compass swing: it finds the hard and soft iron from the field's extremes during a full turn.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CompassSwing {
    /// The least and greatest field along the levelled x and y axes, in µT.
    extremes: Option<(Vector2<f64>, Vector2<f64>)>,
    /// The angle turned about the vertical since the start, in radians.
    turned: f64,
    least_turned: f64,
    greatest_turned: f64,
}

impl CompassSwing {
    /// Adds a rotation about the vertical, in radians.
    pub fn turn(&mut self, angle: f64) {
        self.least_turned = self.least_turned.min(self.turned);
        self.greatest_turned = self.greatest_turned.max(self.turned);
        self.turned += angle;
    }

    fn is_complete(&self) -> bool {
        self.greatest_turned - self.least_turned > TAU
    }

    /// The scales and offsets of eq. 6, which make the field's ellipse a centred circle.
    fn iron(&self) -> Option<(Vector2<f64>, Vector2<f64>)> {
        let (low, high) = self.extremes.filter(|_| self.is_complete())?;
        let range = Some(high - low).filter(|range| range.min() > 1.0)?;
        let scale = range.map(|it| range.max() / it);
        Some((scale, -((low + high) / 2.0).component_mul(&scale)))
    }

    /// The heading from magnetic north in radians, given the field along the levelled x and y axes.
    /// Until the swing is complete, the field also updates the extremes.
    pub fn heading(&mut self, field_ut: Vector2<f64>, settings: &KwonSettings) -> f64 {
        if !self.is_complete() {
            let (low, high) = self.extremes.unwrap_or((field_ut, field_ut));
            self.extremes = Some((low.inf(&field_ut), high.sup(&field_ut)));
        }
        let found =
            self.iron().filter(|_| settings.iron_scale.or(settings.iron_offset_ut).is_none());
        let (scale, offset) = found.unwrap_or((
            settings.iron_scale.unwrap_or([1.0; 2]).into(),
            settings.iron_offset_ut.unwrap_or_default().into(),
        ));
        let corrected = field_ut.component_mul(&scale) + offset;
        deviation_corrected((-corrected.y).atan2(corrected.x).rem_euclid(TAU), settings)
    }
}

/// Applies the quadrant's factor (eq. 17) and the deviation table to a `yaw` from 0 to 2π.
fn deviation_corrected(yaw: f64, settings: &KwonSettings) -> f64 {
    let quadrant = ((yaw / FRAC_PI_2) as usize).min(3);
    let table = &settings.deviation_deg;
    let place = yaw / TAU * table.len() as f64;
    let entry =
        |index: usize| index.checked_rem(table.len()).map_or(0.0, |it| table[it].to_radians());
    let (below, above) = (entry(place as usize), entry(place as usize + 1));
    yaw * settings.quadrant_factors[quadrant] + below + (above - below) * place.fract()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::wrap_angle;

    #[test]
    fn quadrant_factors_jump_and_the_table_does_not() {
        let factors = KwonSettings { quadrant_factors: [1.1, 1.0, 1.0, 1.0], ..Default::default() };
        let table = KwonSettings { deviation_deg: vec![2.0, 9.0, 0.0, -4.0], ..Default::default() };
        let degrees =
            |yaw: f64, settings| deviation_corrected(yaw.to_radians(), settings).to_degrees();
        assert!((degrees(89.999, &factors) - degrees(90.001, &factors) - 9.0).abs() < 0.01);
        assert!((degrees(89.999, &table) - 99.0).abs() < 0.01);
        assert!((degrees(90.001, &table) - 99.0).abs() < 0.01);
        assert!((degrees(315.0, &table) - 314.0).abs() < 1e-9);
    }

    #[test]
    fn a_full_turn_removes_hard_and_soft_iron() {
        let (mut swing, settings) = (CompassSwing::default(), KwonSettings::default());
        let errors = (0..1400).map(|step| {
            let yaw = f64::from(step) * 0.01;
            swing.turn(0.01);
            let field = Vector2::new(33.0 * yaw.cos() + 12.0, -27.0 * yaw.sin() - 8.0);
            wrap_angle(swing.heading(field, &settings) - yaw).abs()
        });
        let errors: Vec<_> = errors.collect();
        assert!(errors[..600].iter().any(|&error| error > 0.3));
        assert!(errors[700..].iter().all(|&error| error < 1e-3));
    }
}
