//! `navctl simulate`: a file per scenario.

mod args;
mod calibration;
mod gyro_free;
mod handheld;
mod journey;
mod rotary;
mod transfer;

use std::fs;

use anyhow::{Context, Result};

use super::printer::Printer;
use crate::sim::journey::Route;
pub use args::Args;
use args::Scenario;

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    fs::create_dir_all(&args.output)
        .with_context(|| format!("cannot make {}", args.output.display()))?;
    match args.scenario {
        Scenario::Handheld => handheld::run(args, printer),
        Scenario::Calibration => calibration::run(args, printer),
        Scenario::Drive => journey::record(args, Route::Road, "car", printer),
        Scenario::Boat => journey::record(args, Route::Water, "boat", printer),
        Scenario::TennisCourt => journey::tennis_court(args, printer),
        Scenario::Transfer => transfer::run(args, printer),
        Scenario::GyroFree => gyro_free::run(args, printer),
        Scenario::Rotary => rotary::run(args, printer),
    }
}
