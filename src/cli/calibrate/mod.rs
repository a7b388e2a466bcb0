//! `navctl calibrate`: a file per method.

mod apply;
mod deliver;
mod guided;
mod imu_pair;
mod install;
mod magnetometer;
mod poses;
mod rate_table;
mod reference;

use anyhow::Result;

pub(super) use self::deliver::Destinations;
use super::printer::Printer;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Calibrate a target IMU against a reference that moved with it
    Reference(reference::Args),
    /// Calibrate accelerometer and gyro from still poses and the turns between them
    Poses(poses::Args),
    /// Find the hard and soft iron of a magnetometer that was turned every way, or on the level
    Magnetometer(magnetometer::Args),
    /// Calibrate an IMU from known rates and poses
    RateTable(rate_table::Args),
    /// Correct a recording with a calibration
    Apply(apply::Args),
    /// Put a calibration in force in the running daemon
    Install(install::Args),
    /// Go back to the calibration that was in force before
    Revert(install::RevertArgs),
}

pub fn run(command: Command, printer: Printer) -> Result<()> {
    match command {
        Command::Reference(args) => reference::run(&args, printer),
        Command::Poses(args) => poses::run(&args, printer),
        Command::Magnetometer(args) => magnetometer::run(&args, printer),
        Command::RateTable(args) => rate_table::run(&args, printer),
        Command::Apply(args) => apply::run(args, printer),
        Command::Install(args) => install::run(args, printer),
        Command::Revert(args) => install::revert(args, printer),
    }
}
