//! The Earth's magnetic field, from the World Magnetic Model.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};
use world_magnetic_model::GeomagneticField;
use world_magnetic_model::time::{Date, Month};
use world_magnetic_model::uom::si::angle::{degree, radian};
use world_magnetic_model::uom::si::f32::{Angle, Length};
use world_magnetic_model::uom::si::length::meter;
use world_magnetic_model::uom::si::magnetic_flux_density::microtesla;

use super::{Geodetic, wrap_angle};
use crate::time::{NANOS_PER_SECOND, Utc};

/// The first and last years that the built-in models cover.
const FIRST_YEAR: i32 = 2020;
const LAST_YEAR: i32 = 2029;
const UNIX_EPOCH_JULIAN_DAY: i64 = 2_440_588;
/// A typical yearly change of one component of the field, in µT.
const DRIFT_UT_PER_YEAR: f64 = 0.06;
/// When the date is unknown, the assumed date is taken to be wrong by this many years.
const UNDATED_YEARS: f64 = 5.0;

/// The field that the model predicts for one place and date.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MagneticField {
    pub ned_ut: Vector3<f64>,
    /// The sigma of the declination, in radians.
    pub declination_sd: f64,
}

impl MagneticField {
    /// Evaluates the model. For a date outside the model's years it uses the nearest date that is
    /// covered, and with no date a fixed one. Both widen the declination's sigma.
    pub fn at(position: &Geodetic, utc: Option<Utc>) -> Option<Self> {
        let day_of = |year, month, day| {
            Date::from_calendar_date(year, month, day).ok().map(|date| date.to_julian_day().into())
        };
        let first: i64 = day_of(FIRST_YEAR, Month::January, 1)?;
        let last = day_of(LAST_YEAR, Month::December, 31)?;
        let (day, years_off) = match utc {
            Some(utc) => {
                let day = UNIX_EPOCH_JULIAN_DAY + utc.0.div_euclid(86_400 * NANOS_PER_SECOND);
                let covered = day.clamp(first, last);
                (covered, (day - covered).abs() as f64 / 365.25)
            }
            None => (day_of(LAST_YEAR - 2, Month::January, 1)?, UNDATED_YEARS),
        };
        let model = GeomagneticField::new(
            Length::new::<meter>(position.height.clamp(-900.0, 800e3) as f32),
            Angle::new::<degree>(position.latitude.to_degrees() as f32),
            Angle::new::<degree>(wrap_angle(position.longitude).to_degrees() as f32),
            Date::from_julian_day(i32::try_from(day).ok()?).ok()?,
        )
        .ok()?;
        let ned_ut = Vector3::new(model.x(), model.y(), model.z())
            .map(|component| f64::from(component.get::<microtesla>()));
        let drift = (DRIFT_UT_PER_YEAR * years_off).atan2(ned_ut.xy().norm());
        let model_sd = f64::from(model.declination_uncertainty().get::<radian>());
        Some(Self { ned_ut, declination_sd: model_sd.hypot(drift) })
    }

    /// The direction of magnetic north, in radians clockwise from true north.
    pub fn declination(&self) -> f64 {
        self.ned_ut.y.atan2(self.ned_ut.x)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_year(year: f64) -> Option<Utc> {
        Some(Utc(crate::time::nanos((year - 1970.0) * 365.25 * 86_400.0)))
    }

    #[test]
    fn seoul_has_a_west_declination_that_is_less_sure_outside_the_models_years() {
        let seoul = Geodetic::from_degrees(37.54, 127.08, 45.0);
        let covered = MagneticField::at(&seoul, in_year(2026.0)).unwrap();
        assert!((covered.declination().to_degrees() + 9.0).abs() < 0.5);
        assert!((covered.ned_ut.norm() - 51.0).abs() < 1.5);
        for date in [in_year(2006.0), in_year(2045.0), None] {
            let guessed = MagneticField::at(&seoul, date).unwrap();
            assert!((guessed.declination() - covered.declination()).abs() < guessed.declination_sd);
            assert!(guessed.declination_sd > 1.5 * covered.declination_sd);
        }
    }
}
