//! `navctl record`.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use super::bus_arg::BusArg;
use super::printer::Printer;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    bus: BusArg,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Begin a session in the daemon's recording directory
    Start {
        /// The file's name [default: the date and time]
        name: Option<String>,
    },
    /// Close the session
    Stop,
}

#[derive(Serialize)]
struct Outcome {
    active: bool,
    path: String,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", if self.active { "Recording to" } else { "Saved" }, self.path)
    }
}

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let daemon = args.bus.connect()?;
    printer.print(&match args.action {
        Action::Start { name } => {
            Outcome { active: true, path: daemon.start_recording(&name.unwrap_or_default())? }
        }
        Action::Stop => Outcome { active: false, path: daemon.stop_recording()? },
    })
}
