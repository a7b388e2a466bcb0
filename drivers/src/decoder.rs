//! The table of drivers, and the one type that stands for any of them.

use serde::{Deserialize, Serialize};

use crate::driver::Driver;
use crate::framed::Framed;
use crate::{Counts, Decoded, Link, Measures, OptionsError, Timing};

/// Turns one device's bytes into readings. It does no I/O and reads no clock, and its whole state
/// can be saved and restored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Decoder(AnyDriver);

macro_rules! drivers {
    ($($name:literal => $variant:ident($driver:ty),)*) => {
        const NAMES: &[&str] = &[$($name),*];

        #[derive(Clone, Debug, Serialize, Deserialize)]
        enum AnyDriver {
            $($variant(Box<$driver>),)*
        }

        impl AnyDriver {
            fn named(name: &str, options: toml::Table) -> Option<Result<Self, OptionsError>> {
                match name {
                    $($name => Some(<$driver>::new(options).map(Box::new).map(Self::$variant)),)*
                    _ => None,
                }
            }
        }

        macro_rules! dispatch {
            ($any:expr, $bound:ident => $call:expr) => {
                match $any {
                    $(AnyDriver::$variant($bound) => $call,)*
                }
            };
        }
    };
}

drivers! {
    "crossbow" => Crossbow(crate::crossbow::Crossbow),
    "dbus" => SentSpeed(crate::sent_speed::SentSpeed),
    "dynamixel" => Dynamixel(crate::dynamixel::Dynamixel),
    "elm327" => Elm327(crate::elm327::Elm327),
    "frames" => Frames(Framed<crate::frames::Frames>),
    "gnss" => Gnss(crate::gnss::Gnss),
    "gpsd" => Gpsd(crate::gpsd::Gpsd),
    "kvh" => Kvh(Framed<crate::kvh::Kvh>),
    "lines" => Lines(crate::lines::Lines),
    "mpu9150" => Mpu9150(crate::mpu9150::BurstDecoder),
    "speed_log" => SpeedLog(Framed<crate::speed_log::SpeedLog>),
    "vectornav" => VectorNav(Framed<crate::vectornav::VectorNav>),
    "witmotion" => WitMotion(Framed<crate::witmotion::WitMotion>),
    "xsens" => Xsens(Framed<crate::xsens::Xsens>),
}

impl Decoder {
    /// Makes the named driver's decoder.
    ///
    /// # Errors
    ///
    /// The driver is unknown, or an option is unknown, mistyped or out of range.
    pub fn new(driver: &str, options: toml::Table) -> Result<Self, OptionsError> {
        let Some(made) = AnyDriver::named(driver, options) else {
            let known = NAMES.join(", ");
            return Err(OptionsError(format!("unknown driver `{driver}`: use one of {known}")));
        };
        made.map(Self).map_err(|error| OptionsError(format!("{driver} driver: {error}")))
    }

    /// The names that [`Decoder::new`] knows.
    pub fn names() -> &'static [&'static str] {
        NAMES
    }

    /// Appends the readings that these bytes complete. How the stream is split does not matter.
    pub fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        dispatch!(&mut self.0, driver => driver.push(bytes, out));
    }

    /// The line has been idle for a while, or the file ended: appends an open epoch. Half a frame
    /// is kept.
    pub fn flush(&mut self, out: &mut Vec<Decoded>) {
        dispatch!(&mut self.0, driver => driver.flush(out));
    }

    /// The port was reopened: drops half frames and lock. Counts and offsets carry on.
    pub fn restart(&mut self) {
        dispatch!(&mut self.0, driver => driver.restart());
    }

    /// What has been made of the input so far.
    pub fn counts(&self) -> Counts {
        dispatch!(&self.0, driver => driver.counts())
    }

    /// What is known about when samples are taken. It can change once the first has been seen.
    pub fn timing(&self) -> Timing {
        dispatch!(&self.0, driver => driver.timing())
    }

    /// Present problems, with remedies. A note's text stays the same while its problem lasts.
    pub fn notes(&self) -> Vec<String> {
        dispatch!(&self.0, driver => driver.notes())
    }

    /// The kind of sensor.
    pub fn measures(&self) -> Measures {
        dispatch!(&self.0, driver => driver.measures())
    }

    /// Whether the gyros are fibre-optic, and so far steadier than MEMS ones.
    pub fn is_fibre_optic(&self) -> bool {
        dispatch!(&self.0, driver => driver.is_fibre_optic())
    }

    /// How the device is reached, with a fresh handshake if it needs one.
    pub fn link(&self) -> Link {
        dispatch!(&self.0, driver => driver.link())
    }
}
