//! `navctl calibrate`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::Printer;
use crate::calibration::{Calibration, against_reference};
use crate::session::csv_input::ImuCsv;
use crate::session::output::write_whole;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Calibrate a target IMU against a reference that moved with it
    Reference(ReferenceArgs),
}

#[derive(clap::Args)]
pub struct ReferenceArgs {
    /// The better IMU's recording: t,gx,gy,gz[,ax,ay,az] in s, rad/s and m/s2
    #[arg(long, value_name = "CSV")]
    reference: PathBuf,
    /// The recording of the IMU to calibrate, on any clock and at any rate
    #[arg(long, value_name = "CSV")]
    target: PathBuf,
    /// Write the calibration to this file
    #[arg(short, long, value_name = "CAL.toml")]
    output: Option<PathBuf>,
}

pub fn run(command: Command, printer: Printer) -> Result<()> {
    match command {
        Command::Reference(args) => reference(&args, printer),
    }
}

fn reference(args: &ReferenceArgs, printer: Printer) -> Result<()> {
    let (reference, target) = (ImuCsv::read_all(&args.reference)?, ImuCsv::read_all(&args.target)?);
    let fit = against_reference(&reference, &target).with_context(|| {
        format!("cannot calibrate {} against {}", args.target.display(), args.reference.display())
    })?;
    // Saved first, so that a closed pipe cannot lose the file; a failure still shows the result.
    let inputs = [args.reference.as_path(), &args.target];
    let saved = args.output.iter().try_for_each(|path| save(&fit.calibration(None), path, &inputs));
    let printed = printer.print(&fit);
    saved.and(printed)
}

/// A flagged result never replaces a calibration that has no flags.
fn save(calibration: &Calibration, path: &Path, inputs: &[&Path]) -> Result<()> {
    if calibration.is_flagged() && path.is_file() {
        let existing =
            std::fs::read_to_string(path).ok().and_then(|text| Calibration::from_toml(&text).ok());
        ensure!(
            existing.is_none_or(|existing| existing.is_flagged()),
            "{} holds a good calibration and is kept, because this one has warnings or undetermined \
             parameters; record again, or choose another output",
            path.display()
        );
    }
    write_whole(path, inputs, |file| {
        file.write_all(calibration.to_toml().as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))
    })
}
