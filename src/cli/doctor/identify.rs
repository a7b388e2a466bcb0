//! Tells a device from its bytes, by letting every driver read them.

use std::fmt;

use navd_drivers::{Decoder, Link, Measures, Reading};
use serde::Serialize;

use super::columns;
use crate::config::{Role, Sensor};

/// A driver must find at least this many frames, because noise passes a short checksum now and
/// then.
const LEAST_FRAMES: u64 = 3;
const LEAST_SHARE: f64 = 0.25;

#[derive(Clone, Debug, Serialize)]
pub struct Heard {
    pub driver: String,
    pub baud: Option<u32>,
    /// The rate of its samples or fixes.
    pub rate_hz: Option<f64>,
    #[serde(skip)]
    pub role: Role,
    /// The keys that its `[[sensor]]` entry needs, as TOML.
    #[serde(skip)]
    pub options: String,
    /// Whether the configured driver and options can read it.
    #[serde(skip)]
    pub fits_config: bool,
    #[serde(skip)]
    pub notes: Vec<String>,
}

impl Heard {
    pub fn new(driver: &str, role: Role, options: String) -> Self {
        Self {
            driver: driver.into(),
            baud: None,
            rate_hz: None,
            role,
            options,
            fits_config: false,
            notes: Vec::new(),
        }
    }
}

impl fmt::Display for Heard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a device for the driver `{}`", self.driver)?;
        self.baud.iter().try_for_each(|baud| write!(f, " at {baud} baud"))?;
        match (self.rate_hz, self.role) {
            (Some(0.0), Role::Gnss) => write!(f, ", with no fix yet"),
            (Some(rate), Role::Gnss) => write!(f, ", with fixes at about {rate:.0} Hz"),
            (Some(rate), _) => write!(f, ", with samples at about {rate:.0} Hz"),
            (None, _) => Ok(()),
        }
    }
}

/// `seconds` is how long the bytes took to come.
pub fn identify(bytes: &[u8], seconds: f64, sensor: Option<&Sensor>) -> Option<Heard> {
    let reading = |driver: &str, options: String, decoder: Option<Decoder>| {
        let mut decoder =
            decoder.filter(|it| matches!(it.link(), Link::Serial { .. } | Link::Server(_)))?;
        let mut decoded = Vec::new();
        decoder.push(bytes, &mut decoded);
        decoder.flush(&mut decoded);
        let counts = decoder.counts();
        let share = 1.0 - counts.skipped_bytes as f64 / bytes.len() as f64;
        let role = match decoder.measures() {
            Measures::Position => Role::Gnss,
            // Any talker's sentences are good frames to the speed log's driver.
            Measures::Speed if decoded.is_empty() => return None,
            Measures::Speed => Role::Wheel,
            Measures::Pressure => Role::Baro,
            _ if decoder.is_fibre_optic() => Role::Reference,
            _ => Role::Target,
        };
        let samples = decoded
            .iter()
            .filter(|it| !matches!(it.reading, Reading::Time(_) | Reading::Attitude(_)));
        // gpsd announces itself once, and then sends nothing until it is asked.
        let is_server = matches!(decoder.link(), Link::Server(_));
        let rate_hz = (!is_server).then(|| samples.count() as f64 / seconds);
        let heard = Heard { rate_hz, notes: decoder.notes(), ..Heard::new(driver, role, options) };
        let is_sure =
            counts.frames >= if is_server { 1 } else { LEAST_FRAMES } && share >= LEAST_SHARE;
        is_sure.then_some((heard, share))
    };
    let by_name = |driver: &str, options: String| {
        let decoder = options.parse().ok().and_then(|table| Decoder::new(driver, table).ok());
        reading(driver, options, decoder)
    };
    let configured = sensor.and_then(|it| reading(&it.driver, String::new(), it.decoder().ok()));
    let configured = configured.map(|(heard, share)| (Heard { fits_config: true, ..heard }, share));
    // Text without a checksum is the weakest evidence, so any driver with a checksum is preferred.
    let is_text = |(heard, _): &(Heard, f64)| heard.driver == "lines";
    let checked = Decoder::names().iter().filter(|&&name| name != "lines");
    let checked =
        checked.filter_map(|name| by_name(name, String::new())).max_by(|a, b| a.1.total_cmp(&b.1));
    let found = configured.clone().filter(|it| !is_text(it)).or(checked).or(configured);
    let found = found.or_else(|| by_name("lines", columns::guess(bytes, seconds)?));
    found.map(|(heard, _)| heard)
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::pipeline::scripted::Script;
    use crate::pipeline::{EventKind, PortEvent};

    #[test]
    fn the_rigs_devices_are_told_apart_whatever_the_config_expects() {
        let script = Script::new(1, 2.0);
        let sensors: Vec<_> = script.setup.config.sensors().collect();
        for (line, (driver, rate_hz)) in
            [("crossbow", 125.0), ("lines", 200.0), ("gnss", 5.0)].into_iter().enumerate()
        {
            let bytes = script.events.iter().filter_map(|event| match &event.kind {
                EventKind::Port(index, PortEvent::Bytes(bytes)) if *index == line => {
                    Some(&bytes[..])
                }
                _ => None,
            });
            let bytes = bytes.collect::<Vec<_>>().concat();
            for expected in [None, Some(0), Some(1), Some(2)] {
                let heard = identify(&bytes[5..], 2.0, expected.map(|it| sensors[it])).unwrap();
                assert_eq!((&*heard.driver, heard.fits_config), (driver, expected == Some(line)));
                assert!((heard.rate_hz.unwrap() / rate_hz - 1.0).abs() < 0.15, "{heard}");
            }
        }
    }

    #[test]
    fn noise_is_no_device() {
        for seed in 0..50 {
            let mut bytes = vec![0; 40 << (seed % 10)];
            StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
            assert!(identify(&bytes, 1.0, None).is_none(), "{seed}");
        }
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn real_devices_are_named() {
        let capture = |name| std::fs::read(format!("../shared/captures/{name}")).unwrap();
        for (driver, file, repeats) in [
            ("kvh", "kvh/kvh1750_all_valid.bin", 9),
            ("xsens", "xsens/mdata2_full.bin", 9),
            ("vectornav", "vectornav/F00294", 1),
            ("gnss", "gnss-gpsd/ublox-zed-f9r.log", 1),
        ] {
            assert_eq!(identify(&capture(file).repeat(repeats), 1.0, None).unwrap().driver, driver);
        }
    }
}
