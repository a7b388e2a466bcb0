//! The config file: which sensors are where, and what to do with them.

mod array;
mod lever;
mod modes;
mod navigation;
mod nmea;
mod pps;
mod recording;
mod rotary;
mod sensor;
mod transfer;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;

pub use array::Array;
pub use lever::{Lever, MAX_LEVER_M};
pub use modes::SpecialMode;
pub use navigation::{Method, NO_MAGNETOMETER, Navigation};
pub use nmea::Nmea;
pub use pps::{Pps, PulseSource};
pub use recording::Recording;
pub use rotary::Rotary;
pub use sensor::{Role, Sensor, aiding_sensors, choose_imu, tcp_address};
pub use transfer::Transfer;

pub const DEFAULT_PATH: &str = "/etc/navd/navd.toml";
/// Where the demo records, below the working directory.
pub const DEMO_FOLDER: &str = "navd-demo";
const MAX_SENSORS: usize = 32;
pub const MAX_FILE_BYTES: u64 = 256 * 1024;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    sensor: Vec<Spanned<Sensor>>,
    pub navigation: Navigation,
    pub transfer: Option<Transfer>,
    pub array: Option<Array>,
    pub rotary: Option<Rotary>,
    pub recording: Recording,
    calibration: Calibration,
    pub dbus: Dbus,
    pub nmea: Nmea,
    pub pps: Option<Pps>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Calibration {
    directory: Option<PathBuf>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Dbus {
    pub solution_rate_hz: f64,
}

impl Default for Dbus {
    fn default() -> Self {
        Self { solution_rate_hz: 10.0 }
    }
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?).with_context(|| path.display().to_string())
    }

    pub fn parse(text: &str) -> Result<Self> {
        let config: Self = parse_toml(text)?;
        ensure!(config.sensor.len() <= MAX_SENSORS, "more than {MAX_SENSORS} sensors");
        for (index, entry) in config.sensor.iter().enumerate() {
            let (sensor, line) = (entry.get_ref(), line_at(text, entry.span().start));
            let checked = sensor.check(config.sensors().take(index));
            checked.with_context(|| format!("sensor {:?} at line {line}", sensor.name))?;
        }
        config.check_navigation()?;
        config.transfer.iter().try_for_each(Transfer::check)?;
        config.array.iter().try_for_each(Array::check)?;
        config.rotary.iter().try_for_each(Rotary::check)?;
        config.special_mode()?;
        config.recording.check()?;
        config.nmea.check()?;
        if let Some(pps) = &config.pps {
            pps.source()?;
            let has_receiver = config.sensors().any(|sensor| sensor.role == Role::Gnss);
            ensure!(
                has_receiver,
                "[pps] needs a sensor with the role `gnss`, to tell which second it is"
            );
        }
        let rate = config.dbus.solution_rate_hz;
        ensure!(
            rate >= 0.0 && rate.is_finite(),
            "dbus.solution_rate_hz is {rate}; use a rate, or 0 for no signal"
        );
        Ok(config)
    }

    pub fn sensors(&self) -> impl Iterator<Item = &Sensor> {
        self.sensor.iter().map(Spanned::get_ref)
    }

    /// The earlier sensor that opens this sensor's port, if the two share it.
    pub fn port_owner(&self, index: usize) -> Option<usize> {
        let sensor = self.sensors().nth(index)?;
        self.sensors().take(index).position(|owner| sensor.listens_to(owner))
    }

    /// Where installed calibrations are kept.
    pub fn calibration_directory(&self) -> PathBuf {
        let beside_sessions = || self.recording.directory.join("calibrations");
        self.calibration.directory.clone().unwrap_or_else(beside_sessions)
    }

    pub fn sensor_named(&self, name: &str) -> Option<usize> {
        self.sensors().position(|sensor| sensor.name == name)
    }

    /// The IMU with this name, or else the only one with this role, or the only one at all.
    pub fn imu(&self, name: Option<&str>, role: Role) -> Result<(usize, &Sensor)> {
        let index = choose_imu(self.sensors().map(|it| (it.name.as_str(), it.role)), name, role)?;
        Ok((index, self.sensor[index].get_ref()))
    }

    fn check_navigation(&self) -> Result<()> {
        let imus: Vec<_> =
            self.sensors().filter(|it| it.role.is_imu()).map(|it| it.name.as_str()).collect();
        let has_special_mode =
            self.transfer.is_some() || self.array.is_some() || self.rotary.is_some();
        ensure!(
            !has_special_mode
                || (self.navigation.lever_m != Lever::Auto
                    && self.sensors().all(|it| it.lever_m.is_none())),
            "with [transfer], [array] or [rotary], the lever arm cannot be `auto` or an IMU's own; \
             give three lengths in navigation.lever_m"
        );
        let mut levers = self.sensors().map(|it| self.navigation.lever_of(it));
        ensure!(
            self.navigation.method != Method::Kwon || levers.all(|it| it != Lever::Auto),
            "Kwon's method does not estimate the lever arm; give three lengths in place of `auto`"
        );
        self.navigation.check(Some(&imus[..]).filter(|_| !self.sensor.is_empty()))
    }

    /// This config with another `[navigation]` section, which is checked against its sensors.
    pub fn with_navigation(&self, navigation: Navigation) -> Result<Self> {
        let config = Self { navigation, ..self.clone() };
        config.check_navigation()?;
        Ok(config)
    }
}

fn ensure_within(key: &str, value: f64, range: std::ops::RangeInclusive<f64>) -> Result<()> {
    let (least, most) = (range.start(), range.end());
    ensure!(range.contains(&value), "{key} is {value}; it must be from {least} to {most}");
    Ok(())
}

/// Parses TOML. An error is one line, and says where the fault is.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let line = error.span().map(|span| format!("line {}: ", line_at(text, span.start)));
        anyhow!("{}{}", line.unwrap_or_default(), error.message())
    })
}

pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// Reads a small text file, which is UTF-8 unless a byte-order mark says otherwise. Invalid bytes,
/// as in a comment saved in a Windows code page, become replacement characters.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| {
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
        decoded.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)
    });
    read.with_context(|| format!("cannot read {}", path.display()))?;
    let is_text = bytes.len() as u64 <= MAX_FILE_BYTES && !bytes.contains(&0);
    ensure!(
        is_text,
        "{} is not a TOML file: it is binary, or over {} KiB",
        path.display(),
        MAX_FILE_BYTES / 1024
    );
    Ok(String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const GPS: &str =
        "[[sensor]]\nname = 'gps'\nrole = 'gnss'\ndriver = 'gnss'\nport = '/dev/serial0'\n";

    const LOG: &str =
        "[[sensor]]\nname = 'log'\nrole = 'wheel'\ndriver = 'speed_log'\nport = '/dev/serial0'\n";

    const ARRAY: &str = "[[sensor]]\nname = 'cube'\nrole = 'array'\ndriver = 'lines'\nport = 'a'\ncolumns = ['a1', 'a2']\n";

    #[test]
    fn the_shipped_examples_are_valid() {
        for (text, sensors) in [
            (include_str!("../../config/full-rig.toml"), 4),
            (include_str!("../../config/mpu9150-gps.toml"), 2),
            (include_str!("../../config/transfer.toml"), 3),
            (include_str!("../../config/gyro-free.toml"), 2),
            (include_str!("../../config/rotary.toml"), 3),
            (include_str!("../../config/car.toml"), 4),
            (include_str!("../../config/boat.toml"), 3),
        ] {
            assert_eq!(Config::parse(text).unwrap().sensors().count(), sensors);
        }
    }

    #[test]
    fn mistakes_are_named_with_their_place() {
        let cases = [
            (format!("{GPS}[recording]\nautostrat = true"), ["line 7", "autostrat"]),
            (format!("\n{GPS}buad = 9600"), ["\"gps\" at line 2", "buad"]),
            (format!("{GPS}baud = 'fast'"), ["line 6", "fast"]),
            (GPS.replace("driver = 'gnss'", "driver = 'gps'"), ["line 1", "crossbow"]),
            (
                GPS.replace("role = 'gnss'", "role = 'target'"),
                ["cannot have the role", "use `gnss`"],
            ),
            (GPS.replace("'gps'", "'../gps'"), ["../gps", "letters"]),
            (format!("{GPS}{GPS}"), ["line 6", "another sensor has this name"]),
            (
                format!("{GPS}{}", GPS.replace("'gps'", "'b'")),
                ["\"b\"", "already uses /dev/serial0"],
            ),
            (format!("{GPS}[navigation]\nimu = 'fog'"), ["navigation.imu", "fog"]),
            ("[navigation]\nlever_m = [0, nan, 0]".into(), ["lever_m", "metres"]),
            ("[navigation]\nlever_m = 'find'".into(), ["line 2", "\"auto\""]),
            ("[navigation]\nlever_m = [1, 2]".into(), ["line 2", "three lengths"]),
            ("[navigation]\nlever_m = 'auto'\n[rotary]".into(), ["[rotary]", "`auto`"]),
            (format!("{GPS}lever_m = [1, 0, 0]"), ["\"gps\"", "only an IMU"]),
            (GPS.replace("port = '/dev/serial0'", ""), ["\"gps\"", "`port`"]),
            (format!("{LOG}{GPS}"), ["\"log\" already uses", "list it after"]),
            (format!("{GPS}{LOG}baud = 4800"), ["shares the port", "remove `baud`"]),
            (LOG.replace("speed_log", "dbus"), ["no port", "remove `port`"]),
            (LOG.replace("'wheel'", "'baro'"), ["cannot have the role", "use `wheel`"]),
            ("[navigation]\nmotion = 'bus'".into(), ["line 2", "`car`"]),
            ("[navigation.kwon]\ngain = -1".into(), ["kwon.gain", "0 to 20"]),
            (format!("{GPS}[transfer]"), ["transfer.master", "no IMU"]),
            (format!("{GPS}[rotary]"), ["[rotary]", "role `gimbal`"]),
            (format!("{GPS}[rotary]\n[transfer]"), ["[rotary]", "keep one"]),
            (ARRAY.into(), ["\"cube\"", "needs a section [array]"]),
            (format!("{ARRAY}[array]\ncube_half_side_m = 0.1"), ["2 channels", "describes 6"]),
            (format!("{GPS}[pps]"), ["[pps]", "`device`"]),
            ("[pps]\ngpio = 18".into(), ["[pps]", "role `gnss`"]),
            ("[nmea]\nrate_hz = 0".into(), ["nmea.rate_hz", "0.1"]),
            ("[recording]\nmax_file_mb = 0".into(), ["recording.max_file_mb", "from 1"]),
            (GPS.replace("/dev/serial0", "tcp://pi"), ["tcp://pi", "HOST:PORT"]),
            (GPS.replace("driver = 'gnss'", "driver = 'gpsd'"), ["gpsd", "tcp://localhost:2947"]),
            ("[dbus]\nsolution_rate_hz = -1".into(), ["solution_rate_hz", "-1"]),
        ];
        for (text, wanted) in cases {
            let message = format!("{:#}", Config::parse(&text).unwrap_err());
            assert!(wanted.iter().all(|part| message.contains(part)), "{message}");
        }
    }
}
