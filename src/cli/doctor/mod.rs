//! `navctl doctor`. It only listens: ports are opened for reading, and nothing is sent.

mod columns;
mod i2c;
mod identify;
mod listen;
mod problem;
mod system;

use std::fmt::{self, Formatter};
use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{Result, bail, ensure};
use navd_drivers::Link;
use serde::Serialize;

use super::printer::Printer;
use crate::config::{self, Config, Role, Sensor};
use crate::progress::while_busy;
use crate::report::wrapped;
use identify::Heard;
use problem::Problem;
use system::System;

const MAX_PORTS: usize = 32;

#[derive(clap::Args)]
pub struct Args {
    /// Serial ports, I2C buses or tcp://HOST:PORT [default: those in the config]
    ports: Vec<String>,
    /// The config to compare with [default: /etc/navd/navd.toml, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Serialize)]
struct Finding {
    port: String,
    /// The name of the sensor that the config has on this port.
    sensor: Option<String>,
    heard: Option<Heard>,
    problems: Vec<Problem>,
}

#[derive(Serialize)]
struct Diagnosis {
    ports: Vec<Finding>,
    /// A suggested config, with every device that was identified.
    config: String,
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let (system, usual) = (System::at(Path::new("/")), Path::new(config::DEFAULT_PATH));
    let config = match &args.config {
        Some(path) => Config::read(path)?,
        None if args.ports.is_empty() && usual.exists() => Config::read(usual)?,
        None => Config::read(usual).unwrap_or_default(),
    };
    let mut ports: Vec<(&str, Option<&Sensor>)> = if args.ports.is_empty() {
        config
            .sensors()
            .filter(|it| !it.is_sent())
            .map(|sensor| (sensor.port.as_str(), Some(sensor)))
            .collect()
    } else {
        let configured = |port: &str| config.sensors().find(|it| is_same_port(&it.port, port));
        args.ports.iter().map(|port| (port.as_str(), configured(port))).collect()
    };
    // Two listeners on one serial line would each get half of its bytes. An I2C bus can be shared.
    for index in (0..ports.len()).rev() {
        if !i2c::is_bus(ports[index].0)
            && ports[..index].iter().any(|it| is_same_port(it.0, ports[index].0))
        {
            ports.remove(index);
        }
    }
    ensure!(
        !ports.is_empty(),
        "no config lists a port; name the ones to listen to. {}",
        system.likely_ports()
    );
    ensure!(ports.len() <= MAX_PORTS, "name at most {MAX_PORTS} ports");

    let findings = while_busy("listening", || {
        thread::scope(|scope| {
            let system = &system;
            let threads: Vec<_> = ports
                .iter()
                .map(|&(port, sensor)| scope.spawn(move || examine(system, port, sensor)))
                .collect();
            threads.into_iter().filter_map(|thread| thread.join().ok()).collect::<Vec<_>>()
        })
    });
    let problems: usize = findings.iter().map(|finding| finding.problems.len()).sum();
    printer.print(&Diagnosis { config: suggestion(&findings, &config), ports: findings })?;
    match problems {
        0 => Ok(()),
        1 => bail!("found a problem"),
        _ => bail!("found {problems} problems"),
    }
}

fn is_same_port(one: &str, other: &str) -> bool {
    let real = |port| std::fs::canonicalize(port).ok();
    one == other || real(one).is_some_and(|one| Some(one) == real(other))
}

fn examine(system: &System, port: &str, sensor: Option<&Sensor>) -> Finding {
    let link = sensor.and_then(|sensor| sensor.decoder().ok()).map(|decoder| decoder.link());
    let mut problems = Vec::new();
    let heard = match (link, config::tcp_address(port)) {
        (_, Some(address)) => listen::to_server(address, sensor),
        (Some(Link::I2c(chip)), _) => i2c::examine(system, port, Some(&chip), &mut problems),
        (None, _) if i2c::is_bus(port) => i2c::examine(system, port, None, &mut problems),
        _ => {
            problems.extend(system.serial_problems(port));
            system.holder(port).map_or_else(|| listen::to_port(system, port, sensor), Err)
        }
    };
    let heard = heard.map_err(|problem| problems.push(problem)).ok();
    if let Some((heard, sensor)) = heard.as_ref().zip(sensor) {
        problems.extend(mismatch(heard, sensor));
    }
    let notes = heard.iter().flat_map(|heard| &heard.notes);
    problems.extend(notes.map(|note| match note.split_once(": ").or(note.split_once("; ")) {
        Some((cause, remedy)) => Problem::new(cause, remedy),
        None => Problem::new(note, "see the driver's section of the manual"),
    }));
    Finding { port: port.to_owned(), sensor: sensor.map(|it| it.name.clone()), heard, problems }
}

fn mismatch(heard: &Heard, sensor: &Sensor) -> Option<Problem> {
    let baud = sensor.baud.or(sensor.decoder().ok()?.link().default_baud());
    let (cause, remedy) = if heard.driver != sensor.driver {
        (
            format!("the config has the driver `{}` here", sensor.driver),
            "swap the cables if two ports are mixed up, or use the entry below",
        )
    } else if !heard.fits_config {
        ("its options in the config do not fit what it sends".into(), "use the entry below")
    } else if heard.baud.is_some() && heard.baud != baud {
        (format!("the config has {} baud", baud?), "use the entry below")
    } else {
        return None;
    };
    Some(Problem::new(cause, remedy))
}

/// Suggests a config. A device keeps the name and role that the config has for its kind, even if it
/// was found on another port.
fn suggestion(findings: &[Finding], config: &Config) -> String {
    let heard: Vec<_> = findings.iter().filter_map(|it| Some((it, it.heard.as_ref()?))).collect();
    let in_place = |name: &str, driver: &str| {
        heard.iter().any(|(it, heard)| it.sensor.as_deref() == Some(name) && heard.driver == driver)
    };
    let (mut taken, mut text): (Vec<(String, Role)>, _) = (Vec::new(), String::new());
    for (finding, heard) in &heard {
        let is_free = |name: &str| taken.iter().all(|(other, _)| other != name);
        let of_kind =
            || config.sensors().filter(|it| it.driver == heard.driver && is_free(&it.name));
        let own = of_kind().find(|it| Some(&it.name) == finding.sensor.as_ref());
        let known = own.or_else(|| of_kind().find(|it| !in_place(&it.name, &it.driver)));
        let has_role = heard.role.is_imu() && taken.iter().any(|(_, role)| *role == heard.role);
        let role = known.map_or(if has_role { Role::Aux } else { heard.role }, |it| it.role);
        let stem = if role == Role::Gnss { "gps" } else { "imu" };
        let mut fresh =
            (1..).map(|number| if number == 1 { stem.into() } else { format!("{stem}{number}") });
        let name = known
            .map(|it| it.name.clone())
            .or_else(|| fresh.find(|it: &String| is_free(it) && config.sensor_named(it).is_none()));
        let (name, port) = (name.unwrap_or_default(), toml::Value::from(finding.port.as_str()));
        text += &format!(
            "\n[[sensor]]\nname = \"{name}\"\nrole = \"{}\"\ndriver = \"{}\"\nport = {port}\n",
            role.name(),
            heard.driver
        );
        text += &heard.baud.map(|baud| format!("baud = {baud}\n")).unwrap_or_default();
        text +=
            &match own.filter(|_| heard.fits_config).or(known.filter(|_| heard.options.is_empty()))
            {
                Some(sensor) => sensor.options_as_toml(),
                None => heard.options.clone(),
            };
        taken.push((name, role));
    }
    text
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for Finding { port, sensor, heard, problems } in &self.ports {
            writeln!(
                f,
                "{port}{}",
                sensor.as_ref().map(|name| format!(" ({name})")).unwrap_or_default()
            )?;
            heard
                .iter()
                .try_for_each(|heard| f.write_str(&wrapped("  found    ", &heard.to_string())))?;
            for Problem { cause, remedy } in problems {
                write!(f, "{}{}", wrapped("  problem  ", cause), wrapped("  remedy   ", remedy))?;
            }
            writeln!(f)?;
        }
        if self.config.is_empty() {
            return Ok(());
        }
        write!(
            f,
            "# To paste into {}. Set each IMU's `axes` as it is mounted.\n{}",
            config::DEFAULT_PATH,
            self.config
        )
    }
}
