//! The units that a column may have, and what turns each into navd's.

use std::f64::consts::PI;

use crate::earth::STANDARD_GRAVITY;

const DEG: f64 = PI / 180.0;
/// Xsens gives the field relative to a typical Earth field, which is taken as this many µT.
pub const XSENS_UT: f64 = 50.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Time,
    Gyro,
    Accel,
    Mag,
    Temperature,
    /// Latitude and longitude.
    Place,
    Angle,
    Length,
    Speed,
    Pressure,
    Plain,
}

/// Converts a cell's number to seconds, rad/s, m/s², µT, °C, degrees, metres, m/s or Pa.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub scale: f64,
    pub offset: f64,
    /// The cell holds a rate's integral since the row before, and not the rate itself.
    pub is_increment: bool,
}

pub const fn times(scale: f64) -> Unit {
    Unit { scale, offset: 0.0, is_increment: false }
}

pub const fn increment(scale: f64) -> Unit {
    Unit { is_increment: true, ..times(scale) }
}

/// Each unit's spellings, the usual one first.
type Spellings = &'static [(&'static str, Unit)];

const TIME: Spellings = &[
    ("s sec secs seconds", times(1.0)),
    ("ms msec millis milliseconds", times(1e-3)),
    ("us usec micros microseconds", times(1e-6)),
    ("ns nsec nanos nanoseconds", times(1e-9)),
    ("min minutes", times(60.0)),
];
const GYRO: Spellings = &[
    ("rad/s rad/sec rads-1 radps radians/s", times(1.0)),
    ("deg/s deg/sec degs-1 dps degps degrees/s", times(DEG)),
    ("mrad/s", times(1e-3)),
    ("mdps mdeg/s", times(DEG / 1e3)),
    ("deg/h deg/hr dph", times(DEG / 3600.0)),
    ("rpm", times(6.0 * DEG)),
    ("rad", increment(1.0)),
    ("deg", increment(DEG)),
];
const ACCEL: Spellings = &[
    ("m/s2 m/s/s ms-2 mps2 m/sec2", times(1.0)),
    ("g", times(STANDARD_GRAVITY)),
    ("mg", times(STANDARD_GRAVITY / 1e3)),
    ("ft/s2", times(0.3048)),
    ("m/s", increment(1.0)),
];
const MAG: Spellings = &[
    ("uT microtesla", times(1.0)),
    ("nT", times(1e-3)),
    ("mT", times(1e3)),
    ("T tesla", times(1e6)),
    ("gauss G Ga Gs", times(100.0)),
    ("mG mgauss milligauss", times(0.1)),
    ("a.u.", times(XSENS_UT)),
];
const TEMPERATURE: Spellings = &[
    ("C degC celsius", times(1.0)),
    ("K kelvin", Unit { offset: -273.15, ..times(1.0) }),
    ("F degF fahrenheit", Unit { offset: -160.0 / 9.0, ..times(5.0 / 9.0) }),
];
const ANGLE: Spellings = &[("deg degree degrees", times(1.0)), ("rad radians", times(1.0 / DEG))];
const LENGTH: Spellings = &[
    ("m metres meters", times(1.0)),
    ("cm", times(0.01)),
    ("mm", times(1e-3)),
    ("ft feet", times(0.3048)),
];
const SPEED: Spellings = &[
    ("m/s mps ms-1", times(1.0)),
    ("cm/s", times(0.01)),
    ("mm/s", times(1e-3)),
    ("km/h kph kmph km/hr", times(1.0 / 3.6)),
    ("kn kt kts knots", times(1852.0 / 3600.0)),
    ("ft/s", times(0.3048)),
    ("mph mi/h", times(0.44704)),
];
const PRESSURE: Spellings = &[
    ("Pa pascal pascals", times(1.0)),
    ("hPa mbar mb millibar", times(100.0)),
    ("kPa", times(1e3)),
    ("bar", times(1e5)),
    ("inHg", times(3386.389)),
    ("mmHg torr", times(133.322)),
    ("psi", times(6894.757)),
];

impl Quantity {
    /// The quantities by the names that `--units` has for them.
    pub const NAMED: [(&str, Self); 10] = [
        ("time", Self::Time),
        ("gyro", Self::Gyro),
        ("accel", Self::Accel),
        ("mag", Self::Mag),
        ("temperature", Self::Temperature),
        ("place", Self::Place),
        ("angle", Self::Angle),
        ("length", Self::Length),
        ("speed", Self::Speed),
        ("pressure", Self::Pressure),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED.iter().find(|(_, it)| *it == self).map_or("number", |(name, _)| name)
    }

    fn spellings(self) -> Spellings {
        match self {
            Self::Time => TIME,
            Self::Gyro => GYRO,
            Self::Accel => ACCEL,
            Self::Mag => MAG,
            Self::Temperature => TEMPERATURE,
            Self::Place | Self::Angle => ANGLE,
            Self::Length => LENGTH,
            Self::Speed => SPEED,
            Self::Pressure => PRESSURE,
            Self::Plain => &[],
        }
    }

    /// Parses a unit of this quantity. A time may also be a count at a rate, as in `100Hz`, and
    /// `*0.061` is a factor to navd's unit.
    pub fn unit(self, text: &str) -> Option<Unit> {
        let positive = |text: &str| text.parse().ok().filter(|it: &f64| (1e-12..1e12).contains(it));
        if let Some(factor) = text.strip_prefix('*') {
            return positive(factor).map(times);
        }
        let text = folded(text);
        if let Some(rate) = text.strip_suffix("hz").filter(|_| self == Self::Time) {
            return positive(rate).map(|rate| times(1.0 / rate));
        }
        let mut known = self.spellings().iter();
        known.find(|(all, _)| all.split(' ').any(|it| folded(it) == text)).map(|(_, unit)| *unit)
    }

    /// Lists this quantity's units for an error message.
    pub fn usual_units(self) -> String {
        let first = self.spellings().iter().filter_map(|(all, _)| all.split(' ').next());
        Vec::from_iter(first).join(", ")
    }
}

/// Reduces a unit's spelling, so that `m/s²`, `m_s2` and `M / S^2` compare equal.
fn folded(unit: &str) -> String {
    let unit = unit.to_lowercase().replace(['°', 'º'], "deg").replace(['µ', 'μ'], "u");
    let unit = unit.replace('²', "2").replace('¹', "1").replace(['⁻', '\u{2212}'], "-");
    unit.replace([' ', '_', '/', '^', '*', '·', '(', ')', '[', ']'], "")
}
