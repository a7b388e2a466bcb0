//! `navctl calibrate rate-table`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::deliver::Destinations;
use crate::calibration::rate_table::{Plan, on_table};
use crate::cli::imu_input::ImuInput;
use crate::cli::printer::Printer;
use crate::config::read_text;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: ImuInput,
    /// The table's rates and poses, as in: step = [{ rate_deg_s = [30, 0, 0] }, { roll_deg = 45 }]
    #[arg(long, value_name = "PLAN.toml")]
    plan: PathBuf,
    #[command(flatten)]
    to: Destinations,
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let plan = Plan::from_toml(&read_text(&args.plan)?);
    let plan = plan.with_context(|| args.plan.display().to_string())?;
    let (mut source, samples) = args.input.open()?;
    source.files.push(args.plan.clone());
    args.to.deliver(on_table(&plan, &samples.collect()?), &source, printer)
}
