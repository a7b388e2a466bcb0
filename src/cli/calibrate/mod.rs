//! `navctl calibrate`: a file per method.

mod deliver;
mod reference;

use anyhow::Result;

use super::Printer;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Calibrate a target IMU against a reference that moved with it
    Reference(reference::Args),
}

pub fn run(command: Command, printer: Printer) -> Result<()> {
    match command {
        Command::Reference(args) => reference::run(&args, printer),
    }
}
