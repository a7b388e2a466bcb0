//! A home-made board that gives one number: a speed, a wheel's ticks, or a pressure.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::odometer::Odometer;
use crate::{Counter, Measures, Pressure, Reading, Speed, Timing};

pub(crate) const M_S_PER_KM_H: f64 = 1.0 / 3.6;
pub(crate) const M_S_PER_KNOT: f64 = 1852.0 / 3600.0;
pub(crate) const SPEED_UNITS: &[(&str, f64)] =
    &[("m/s", 1.0), ("km/h", M_S_PER_KM_H), ("kn", M_S_PER_KNOT), ("mph", 0.44704)];
pub(crate) const PRESSURE_UNITS: &[(&str, f64)] =
    &[("Pa", 1.0), ("hPa", 100.0), ("mbar", 100.0), ("kPa", 1e3)];

/// No vehicle's wheels go this fast, in m/s.
const ABSURD_M_S: f64 = 500.0;
/// The air has these pressures, in Pa, from 30 km up to the deepest mine.
const AIR_PA: RangeInclusive<f64> = 1200.0..=160_000.0;

/// The reading, unless the speed is not a number or cannot be real.
pub(crate) fn speed(speed_m_s: f64) -> Option<Reading> {
    (speed_m_s.abs() < ABSURD_M_S).then_some(Reading::Speed(Speed { speed_m_s, averaged_s: 0.0 }))
}

/// The reading, unless the air cannot have this pressure.
pub(crate) fn pressure(pressure_pa: f64) -> Option<Reading> {
    AIR_PA.contains(&pressure_pa).then_some(Reading::Pressure(Pressure { pressure_pa }))
}

/// What the number is. A speed and a pressure hold what a printed 1 is in SI units.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Scalar {
    Speed(f64),
    Pressure(f64),
    /// With the device's counter in the row before.
    Ticks(Odometer, Option<u64>),
}

impl Scalar {
    pub(crate) fn measures(&self) -> Measures {
        if matches!(self, Self::Pressure(_)) { Measures::Pressure } else { Measures::Speed }
    }

    /// What to do if rows keep giving no reading.
    pub(crate) fn remedy(&self) -> &'static str {
        match self {
            Self::Speed(_) => {
                "the speed is not a number, or too large to be real: check its place in the row, \
                 `speed_unit` and `speed_scale`"
            }
            Self::Pressure(_) => {
                "the pressure is not the air's, which is about 101325 Pa: set `pressure_unit` if \
                 the board gives hPa or kPa, and check its place in the row"
            }
            Self::Ticks(..) => {
                "the ticks give no believable speed: check that they are a running whole count, \
                 and `metres_per_tick`, `tick_bits` and the time column"
            }
        }
    }

    /// Rows are missing, so the next count cannot be compared with the last.
    pub(crate) fn interrupt(&mut self) {
        if let Self::Ticks(odometer, counter) = self {
            *counter = None;
            odometer.forget();
        }
    }
}

/// The seconds between two rows, from the device's counter in each or else from its stated rate.
pub(crate) fn seconds_between(counters: Option<(u64, u64)>, timing: Timing) -> Option<f64> {
    let period_s = timing.rate_hz.map(f64::recip);
    let Some(Counter { bits, tick_s }) = timing.counter else { return period_s };
    let (before, now) = counters?;
    Some((now.wrapping_sub(before) & u64::MAX >> (64 - bits)) as f64 * tick_s.or(period_s)?)
}
