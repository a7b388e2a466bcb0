//! `navctl status`.

mod dashboard;
mod screen;
mod watch;

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::Result;

use super::bus_arg::BusArg;
use super::printer::Printer;
use screen::Screen;
pub use screen::{sensor_problems, sensor_table};

const PRINT_EVERY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    /// Show attitude, track and timing live, until q or Ctrl-C; into a pipe, print again and again
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    bus: BusArg,
}

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let daemon = args.bus.connect()?;
    if args.watch && !printer.json && io::stdout().is_terminal() {
        return watch::run(daemon, &args.bus);
    }
    loop {
        printer.print(&Screen(daemon.report()?))?;
        if !args.watch {
            return Ok(());
        }
        if !printer.json {
            writeln!(io::stdout())?;
        }
        daemon.idle(PRINT_EVERY);
    }
}
