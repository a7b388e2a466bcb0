//! `navctl calibrate install` and `revert`.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::bus_arg::BusArg;
use crate::cli::printer::Printer;
use crate::config::read_text;

#[derive(clap::Args)]
pub struct Args {
    /// The calibration
    #[arg(value_name = "CAL.toml")]
    file: PathBuf,
    /// The sensor that it is for [default: the one that it was made for]
    #[arg(long, value_name = "NAME")]
    sensor: Option<String>,
    /// Keep nothing of the calibration in force, even if this one has warnings
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    bus: BusArg,
}

#[derive(clap::Args)]
pub struct RevertArgs {
    /// Which sensor [default: the target, or the only IMU]
    #[arg(long, value_name = "NAME")]
    sensor: Option<String>,
    #[command(flatten)]
    bus: BusArg,
}

#[derive(Serialize)]
struct Changed {
    sensor: String,
    reverted: bool,
}

impl fmt::Display for Changed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sensor, which) = (&self.sensor, if self.reverted { "previous" } else { "new" });
        writeln!(f, "The {which} calibration of {sensor} is in force.")?;
        write!(f, "To undo this: navctl calibrate revert --sensor {sensor}")
    }
}

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let (text, sensor) = (read_text(&args.file)?, args.sensor.unwrap_or_default());
    let sensor = (args.bus.connect()?.install_calibration(&sensor, &text, args.replace))
        .with_context(|| format!("cannot install {}", args.file.display()))?;
    printer.print(&Changed { sensor, reverted: false })
}

pub fn revert(args: RevertArgs, printer: Printer) -> Result<()> {
    let sensor = args.bus.connect()?.revert_calibration(&args.sensor.unwrap_or_default())?;
    printer.print(&Changed { sensor, reverted: true })
}
