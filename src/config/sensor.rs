//! A `[[sensor]]` entry.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use navd_drivers::{Decoder, Link, Measures};
use serde::{Deserialize, Serialize};

use super::lever::Lever;

#[derive(Clone, Debug, Deserialize)]
pub struct Sensor {
    pub name: String,
    pub role: Role,
    pub driver: String,
    /// Empty for the driver `dbus`, which has none.
    #[serde(default)]
    pub port: String,
    pub baud: Option<u32>,
    pub calibration: Option<PathBuf>,
    /// An IMU's own lever arm, which overrules `navigation.lever_m`.
    pub lever_m: Option<Lever>,
    /// The driver's own keys, which it checks.
    #[serde(flatten)]
    options: toml::Table,
}

/// What a sensor is for. The IMUs' roles come first, in their order of preference for navigating.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Reference,
    Target,
    Aux,
    Gnss,
    Array,
    Gimbal,
    Wheel,
    Baro,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reference => "reference",
            Self::Target => "target",
            Self::Aux => "aux",
            Self::Gnss => "gnss",
            Self::Array => "array",
            Self::Gimbal => "gimbal",
            Self::Wheel => "wheel",
            Self::Baro => "baro",
        }
    }

    pub fn is_imu(self) -> bool {
        Self::suited_to(Measures::Inertial).contains(&self)
    }

    fn suited_to(measures: Measures) -> &'static [Self] {
        match measures {
            Measures::Position => &[Self::Gnss],
            Measures::Forces(_) => &[Self::Array],
            Measures::Angles => &[Self::Gimbal],
            Measures::Speed => &[Self::Wheel],
            Measures::Pressure => &[Self::Baro],
            _ => &[Self::Reference, Self::Target, Self::Aux],
        }
    }
}

/// Finds, among sensors' names and roles, the IMU with this name, or else the only one with this
/// role, or the only one at all. Returns its place among the sensors.
pub fn choose_imu<'a>(
    sensors: impl Iterator<Item = (&'a str, Role)>,
    name: Option<&str>,
    role: Role,
) -> Result<usize> {
    let imus = Vec::from_iter(sensors.enumerate().filter(|(_, (_, role))| role.is_imu()));
    let alone = imus.len() == 1;
    let fits = |(own_name, own_role): (&str, Role)| {
        name.map_or(alone || own_role == role, |name| own_name == name)
    };
    let found = Vec::from_iter(imus.iter().filter(|(_, imu)| fits(*imu)).map(|(index, _)| *index));
    let problem = match (&found[..], name) {
        (&[only], _) => return Ok(only),
        (_, Some(name)) => format!("no IMU is named {name:?}"),
        ([], None) => format!("no IMU has the role `{}`", role.name()),
        (_, None) => format!("several IMUs have the role `{}`", role.name()),
    };
    let names = Vec::from_iter(imus.iter().map(|(_, (name, _))| *name));
    bail!("{problem}; the IMUs are: {}", names.join(", "))
}

/// Which of the sensors with these roles aid the navigator, by their places. It is the first sensor
/// of each role that is not an IMU's: a second receiver, for example, is only recorded.
pub fn aiding_sensors(roles: impl Iterator<Item = Role>) -> Vec<usize> {
    let roles = Vec::from_iter(roles);
    let is_first =
        |&index: &usize| !roles[index].is_imu() && !roles[..index].contains(&roles[index]);
    (0..roles.len()).filter(is_first).collect()
}

/// `HOST:PORT`, if the port is a TCP server's.
pub fn tcp_address(port: &str) -> Option<&str> {
    port.strip_prefix("tcp://")
}

impl Sensor {
    pub fn decoder(&self) -> Result<Decoder> {
        Ok(Decoder::new(&self.driver, self.options.clone())?)
    }

    /// The sensor's keys as TOML, without its name, role, driver, port and baud rate.
    pub fn options_as_toml(&self) -> String {
        let mut options = self.options.clone();
        options.extend(
            self.calibration
                .iter()
                .map(|it| ("calibration".into(), it.display().to_string().into())),
        );
        options.extend(self.lever_m.map(|lever| match lever {
            Lever::Given(metres) => ("lever_m".into(), metres.to_vec().into()),
            Lever::Auto => ("lever_m".into(), "auto".into()),
        }));
        options.to_string()
    }

    /// Whether another program sends its readings, so that it has no port.
    pub fn is_sent(&self) -> bool {
        self.decoder().is_ok_and(|decoder| matches!(decoder.link(), Link::Caller))
    }

    /// Whether it reads its values from the bytes of an earlier sensor's port, as the barometer
    /// within an IMU does, or a speed log on a multiplexer.
    pub(super) fn listens_to(&self, owner: &Self) -> bool {
        let streams = |sensor: &Self| {
            sensor.decoder().is_ok_and(|it| matches!(it.link(), Link::Serial { .. }))
        };
        matches!(self.role, Role::Wheel | Role::Baro)
            && self.port == owner.port
            && streams(self)
            && streams(owner)
    }

    /// How many accelerometers an array has. It is zero for any other sensor.
    pub fn channels(&self) -> usize {
        match self.decoder().map(|decoder| decoder.measures()) {
            Ok(Measures::Forces(channels)) => channels,
            _ => 0,
        }
    }

    pub(super) fn check<'a>(&self, earlier: impl Iterator<Item = &'a Self>) -> Result<()> {
        // A name must be plain, because it becomes part of ROS topics and file names.
        let plain = self.name.starts_with(char::is_alphanumeric)
            && self.name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter));
        ensure!(plain && self.name.len() <= 64, "a name is up to 64 letters, digits, `_` and `-`");
        let decoder = self.decoder()?;
        let serial = decoder.link().default_baud().is_some();
        ensure!(
            serial || self.baud.is_none(),
            "the driver `{}` is not serial; remove `baud`",
            self.driver
        );
        ensure!(self.baud != Some(0), "`baud` must be positive");
        match (self.is_sent(), self.port.is_empty()) {
            (true, false) => bail!("the driver `{}` has no port; remove `port`", self.driver),
            (false, true) => bail!("missing field `port`"),
            _ => {}
        }
        let has_number = |address: &str| {
            address.rsplit_once(':').is_some_and(|(_, it)| it.parse::<u16>().is_ok())
        };
        match (tcp_address(&self.port), decoder.link()) {
            (Some(_), Link::I2c(_)) => bail!("the driver `{}` needs an I2C bus", self.driver),
            (Some(address), _) => {
                ensure!(has_number(address), "write {} as tcp://HOST:PORT", self.port)
            }
            (None, Link::Server(_)) => {
                bail!("the driver `{}` needs a port such as \"tcp://localhost:2947\"", self.driver)
            }
            (None, _) => {}
        }
        let roles = Role::suited_to(decoder.measures());
        ensure!(
            roles.contains(&self.role),
            "the driver `{}`{} cannot have the role `{}`; use `{}`",
            self.driver,
            if self.options.contains_key("columns") { ", with these `columns`," } else { "" },
            self.role.name(),
            roles.iter().map(|role| role.name()).collect::<Vec<_>>().join("` or `"),
        );
        ensure!(
            self.role.is_imu() || self.calibration.is_none(),
            "only an IMU takes a `calibration`"
        );
        if let Some(lever) = self.lever_m {
            ensure!(
                self.role.is_imu(),
                "only an IMU takes a `lever_m`, which leads to the antenna"
            );
            lever.check("`lever_m`")?;
        }
        for other in earlier {
            ensure!(other.name != self.name, "another sensor has this name");
            ensure!(
                !(self.is_sent() && other.is_sent()),
                "{:?} already takes the speeds that are sent over D-Bus",
                other.name
            );
            if self.listens_to(other) {
                ensure!(
                    self.baud.is_none(),
                    "it shares the port of {:?}; remove `baud`",
                    other.name
                );
            } else if serial && other.port == self.port {
                let remedy =
                    if other.listens_to(self) { "; list it after this sensor" } else { "" };
                bail!("{:?} already uses {}{remedy}", other.name, self.port);
            }
        }
        Ok(())
    }
}
