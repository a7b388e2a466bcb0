//! `navctl calibrate apply`.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::calibration::Calibration;
use crate::cli::imu_input::ImuInput;
use crate::cli::printer::Printer;
use crate::export::whole_file::write_whole;
use crate::measurement::ImuSample;

#[derive(clap::Args)]
pub struct Args {
    /// The calibration
    #[arg(value_name = "CAL.toml")]
    calibration: PathBuf,
    #[command(flatten)]
    input: ImuInput,
    /// Where to write the corrected samples
    #[arg(short, long, value_name = "OUT.csv")]
    output: PathBuf,
}

#[derive(Serialize)]
struct Applied {
    rows: u64,
    path: String,
}

impl fmt::Display for Applied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Corrected {} samples into {}", self.rows, self.path)
    }
}

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let mut calibration = Calibration::read(&args.calibration)?;
    let (source, mut samples) = args.input.open_for(calibration.sensor())?;
    if let Some((name, driver)) = &source.sensor {
        let checked = calibration.for_sensor(name, driver);
        calibration = checked.with_context(|| args.calibration.display().to_string())?;
    }
    let (columns, timeline) = (samples.columns(), samples.timeline()?);
    if !columns.gyro {
        samples.keep_those_without_rates();
    }
    let path = args.output.display().to_string();
    let cannot_write = || format!("cannot write {path}");
    let rows = write_whole(&args.output, &[&args.calibration, &args.input.path], |out| {
        columns.write_header(out).with_context(cannot_write)?;
        let mut rows = 0;
        let write = |sample: &ImuSample| {
            rows += 1;
            let t_nanos = timeline.label(sample.time);
            columns.write(out, t_nanos, &calibration.correct(sample)).with_context(cannot_write)
        };
        samples.for_each(write)?;
        ensure!(rows > 0, "{}: there are no samples", source.label);
        Ok(rows)
    })?;
    printer.print(&Applied { rows, path })
}
