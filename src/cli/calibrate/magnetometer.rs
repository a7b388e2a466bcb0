//! `navctl calibrate magnetometer`.

use anyhow::Result;

use super::deliver::Destinations;
use crate::calibration::magnetometer::from_turning;
use crate::cli::imu_input::ImuInput;
use crate::cli::printer::Printer;
use crate::progress::while_busy;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: ImuInput,
    /// The field's strength where it was recorded, in µT [default: as the sensor reads it]
    #[arg(long, value_name = "UT", value_parser = field)]
    field: Option<f64>,
    #[command(flatten)]
    to: Destinations,
}

fn field(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (5.0..=200.0).contains(value));
    value.ok_or("give 5 to 200 µT; the Earth's field is 22 to 67 (1 µT = 1000 nT = 0.01 gauss)")
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let (source, mut samples) = args.input.open_magnetometer()?;
    samples.keep_those_without_rates();
    let samples = samples.collect_any()?;
    args.to.deliver(while_busy("fitting", || from_turning(&samples, args.field)), &source, printer)
}
