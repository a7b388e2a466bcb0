//! `navctl noise`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::calibrate::Destinations;
use super::imu_input::ImuInput;
use super::printer::Printer;
use crate::calibration::noise::Analyser;
use crate::export::whole_file::write_text;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: ImuInput,
    /// Averaging times to list, in seconds [default: three to the octave]
    #[arg(long, value_name = "1,10,100", value_delimiter = ',', value_parser = tau)]
    taus: Vec<f64>,
    /// Write the noise as Kalibr's IMU file
    #[arg(long, value_name = "imu.yaml")]
    kalibr: Option<PathBuf>,
    #[command(flatten)]
    to: Destinations,
}

fn tau(text: &str) -> Result<f64, &'static str> {
    let value = text.trim().parse().ok().filter(|&value| value > 0.0 && value <= 1e7);
    value.ok_or("an averaging time is a number of seconds, above 0 and up to 1e7")
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let (source, samples) = args.input.open()?;
    let mut analyser = Analyser::new(&args.taus);
    samples.for_each(|sample| {
        analyser.push(sample);
        Ok(())
    })?;
    let result = analyser.finish();
    let written = match (&result, &args.kalibr) {
        (Ok(noise), Some(path)) => {
            let protected: Vec<&Path> =
                source.files.iter().chain(&args.to.output).map(PathBuf::as_path).collect();
            noise.kalibr_yaml().and_then(|text| write_text(path, &protected, &text))
        }
        _ => Ok(()),
    };
    args.to.deliver(result, &source, printer).and(written)
}
