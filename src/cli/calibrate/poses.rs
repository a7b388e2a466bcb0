//! `navctl calibrate poses`.

use anyhow::Result;

use super::deliver::Destinations;
use crate::calibration::poses::from_poses;
use crate::cli::imu_input::ImuInput;
use crate::cli::printer::Printer;
use crate::progress::while_busy;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: ImuInput,
    /// Gravity where it was recorded; the accelerometer's scale is only as good [default: 9.80665]
    #[arg(long, value_name = "M_S2", value_parser = gravity)]
    gravity: Option<f64>,
    #[command(flatten)]
    to: Destinations,
}

fn gravity(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (9.7..=9.9).contains(value));
    value.ok_or("gravity on Earth is from 9.7 to 9.9 m/s2")
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let (source, samples) = args.input.open()?;
    let samples = samples.collect()?;
    args.to.deliver(while_busy("fitting", || from_poses(&samples, args.gravity)), &source, printer)
}
