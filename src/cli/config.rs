//! `navctl config`.

use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::printer::Printer;
use crate::pipeline::Setup;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check a config file and its calibration files, without opening any port
    Check {
        /// The config
        file: PathBuf,
    },
}

#[derive(Serialize)]
struct Valid {
    sensors: Vec<String>,
}

impl fmt::Display for Valid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Valid. Sensors: {}",
            if self.sensors.is_empty() { "none".into() } else { self.sensors.join(", ") }
        )
    }
}

pub fn run(Command::Check { file }: Command, printer: Printer) -> Result<()> {
    let sensors = Setup::read(&file)?.config.sensors().map(|sensor| sensor.name.clone()).collect();
    printer.print(&Valid { sensors })
}
