//! What a header's cell means: the usual spellings of each of navd's columns.

use super::units::{Quantity, Unit, increment, times};

/// How a heading spells its column. If two headings name one column, the earlier variant wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spelling {
    Flag,
    /// navd's own name, with nothing added.
    Own,
    Usual,
    /// An increment or a counter, which is used only if nothing more direct is given.
    Indirect,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Meaning {
    /// navd's name for the column.
    pub name: String,
    pub quantity: Quantity,
    pub spelling: Spelling,
    /// The unit that the file or a flag states.
    pub stated: Option<String>,
    /// The unit if none is stated, where that is safe to assume.
    pub assumed: Option<Unit>,
    pub is_negated: bool,
}

/// Each row has the letter that navd's names start with, the quantity, its assumed unit, and the
/// words that may stand before or after an axis.
const TRIADS: [(&str, Quantity, Unit, &str); 5] = [
    (
        "g",
        Quantity::Gyro,
        times(1.0),
        "g gyr gyro gyroscope w omega rate angularrate angularvelocity angvel rotationrate wrss",
    ),
    ("g", Quantity::Gyro, increment(1.0), "dtheta deltatheta dangle deltaangle"),
    (
        "a",
        Quantity::Accel,
        times(1.0),
        "a acc accl accel accelerometer acceleration linearacceleration alpha specificforce arss",
    ),
    ("a", Quantity::Accel, increment(1.0), "dv dvel deltav deltavelocity velinc"),
    ("m", Quantity::Mag, times(1.0), "m mag magn magnetometer magneticfield"),
];

/// Each row has navd's name, the quantity, and other spellings. A spelling that begins with a minus
/// has the opposite sign.
const SINGLES: [(&str, Quantity, &str); 30] = [
    (
        "t",
        Quantity::Time,
        "time timestamp timestamps stamp ts datetime elapsed elapsedtime seconds unixtime \
         utc utctime timeutc gpst tow sow gpstow gpssow",
    ),
    ("date", Quantity::Plain, ""),
    ("temperature_c", Quantity::Temperature, "temperature temp"),
    ("lat_deg", Quantity::Place, "lat latitude"),
    ("lon_deg", Quantity::Place, "lon lng long longitude"),
    ("height_m", Quantity::Length, "height alt altitude ellipsoidalheight"),
    ("vn", Quantity::Speed, "veln velnorth vnorth velocitynorth northvelocity"),
    ("ve", Quantity::Speed, "vele veleast veast velocityeast eastvelocity"),
    ("vd", Quantity::Speed, "veld veldown vdown velocitydown downvelocity -vu -velu -velup -vup"),
    (
        "speed_m_s",
        Quantity::Speed,
        "speed wheelspeed vehiclespeed odometerspeed odospeed forwardspeed vss velocity stw \
         waterspeed speedthroughwater boatspeed",
    ),
    (
        "pressure_pa",
        Quantity::Pressure,
        "pressure press pres baro barometer baropressure barometricpressure airpressure \
         staticpressure abspressure fluidpressure",
    ),
    (
        "baro_height_m",
        Quantity::Length,
        "baroheight baroalt baroaltitude barometricheight barometricaltitude pressureheight \
         pressurealtitude",
    ),
    ("sd_n", Quantity::Length, "sdn stdn sigman"),
    ("sd_e", Quantity::Length, "sde stde sigmae"),
    ("sd_d", Quantity::Length, "sdd stdd sigmad sdu stdu sigmau"),
    ("sd_vn", Quantity::Speed, "sdvn stdvn"),
    ("sd_ve", Quantity::Speed, "sdve stdve"),
    ("sd_vd", Quantity::Speed, "sdvd stdvd sdvu stdvu"),
    ("roll_deg", Quantity::Angle, "roll"),
    ("pitch_deg", Quantity::Angle, "pitch"),
    ("yaw_deg", Quantity::Angle, "yaw"),
    ("sd_roll_deg", Quantity::Angle, "sdroll"),
    ("sd_pitch_deg", Quantity::Angle, "sdpitch"),
    ("sd_yaw_deg", Quantity::Angle, "sdyaw"),
    ("qw", Quantity::Plain, ""),
    ("qx", Quantity::Plain, ""),
    ("qy", Quantity::Plain, ""),
    ("qz", Quantity::Plain, ""),
    ("scored", Quantity::Plain, ""),
    // These are Xsens' clocks, whose units `dialects` supplies.
    ("t", Quantity::Time, "sampletimefine packetcounter"),
];

/// Reduces a heading to its lower-case letters and digits, for comparing.
pub fn key(words: &str) -> String {
    words.chars().filter(|it| it.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// What a heading means. Its unit may stand in brackets, or after the name as in `gyro_x_dps` and
/// `Time in ms`.
pub fn meaning(cell: &str) -> Option<Meaning> {
    let cell = cell.trim();
    if cell.len() > 80 {
        return None;
    }
    if let Some((name, unit)) = cell.split_once(['(', '[']) {
        let unit = unit.trim_end_matches([')', ']']).trim();
        let stated = (!unit.is_empty()).then(|| unit.to_owned());
        return meaning(name).map(|it| it.stating(stated));
    }
    named(cell).or_else(|| {
        cell.rmatch_indices([' ', '_', '/', ',', '-']).find_map(|(at, _)| {
            let (found, unit) = (named(&cell[..at])?, cell[at + 1..].trim_start_matches("in "));
            found.quantity.unit(unit).map(|_| found.stating(Some(unit.to_owned())))
        })
    })
}

fn named(words: &str) -> Option<Meaning> {
    let key = key(words.strip_prefix("field.").unwrap_or(words));
    let found = |name: String, quantity, unit: Unit, is_negated| {
        let is_indirect = unit.is_increment || ["sampletimefine", "packetcounter"].contains(&&*key);
        let spelling = match name.eq_ignore_ascii_case(words.trim()) {
            true => Spelling::Own,
            false if is_indirect => Spelling::Indirect,
            false => Spelling::Usual,
        };
        // Angles come in degrees about as often as in radians.
        let is_safe = quantity != Quantity::Angle || key.ends_with("deg");
        let assumed = is_safe.then_some(unit);
        Some(Meaning { name, quantity, spelling, stated: None, assumed, is_negated })
    };
    for (name, quantity, others) in SINGLES {
        let other = others.split_whitespace().find(|it| it.trim_start_matches('-') == key);
        if other.is_some() || self::key(name) == key {
            let is_negated = other.is_some_and(|it| it.starts_with('-'));
            return found(name.into(), quantity, times(1.0), is_negated);
        }
    }
    for (letter, quantity, unit, stems) in TRIADS {
        let is_stem = |stem: &str| stems.split(' ').any(|it| it == stem);
        for axis in ['x', 'y', 'z'] {
            let first = key.strip_prefix(axis).filter(|stem| stem.len() > 1);
            if key.strip_suffix(axis).into_iter().chain(first).any(is_stem) {
                return found(format!("{letter}{axis}"), quantity, unit, false);
            }
        }
    }
    let channel = ["accel", "acc", "a"].iter().find_map(|stem| key.strip_prefix(stem))?;
    found(format!("a{}", channel.parse::<u16>().ok()?), Quantity::Accel, times(1.0), false)
}

impl Meaning {
    fn stating(self, unit: Option<String>) -> Self {
        let spelling = self.spelling.max(Spelling::Usual);
        Self { spelling, stated: unit.or(self.stated.clone()), ..self }
    }

    /// Forgets the unit of a heading such as `Gyro X (deg)`, so that the user must give it by a
    /// flag. Such a heading is as often a slip for deg/s as it is an increment.
    pub fn doubt_increments(&mut self) {
        let is_named_rate = self.assumed.is_some_and(|it| !it.is_increment);
        if is_named_rate && self.unit().is_ok_and(|it| it.is_increment) {
            (self.stated, self.assumed, self.spelling) = (None, None, Spelling::Indirect);
        }
    }

    /// The conversion to navd's unit. The error says what is wrong with the column, and the remedy.
    pub fn unit(&self) -> Result<Unit, String> {
        let remedy = || {
            let (name, units) = (self.quantity.name(), self.quantity.usual_units());
            format!("give --units {name}:UNIT with one of {units}, or *FACTOR")
        };
        let unit = match &self.stated {
            Some(text) if self.quantity != Quantity::Plain => (self.quantity.unit(text))
                .ok_or_else(|| format!("has the unknown unit `{text}`; {}", remedy()))?,
            _ => self.assumed.ok_or_else(|| match self.quantity {
                Quantity::Angle => format!("states no unit; {}", remedy()),
                _ => format!("may or may not hold increments; {}", remedy()),
            })?,
        };
        Ok(Unit { scale: if self.is_negated { -unit.scale } else { unit.scale }, ..unit })
    }
}
