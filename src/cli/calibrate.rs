//! `navctl calibrate`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::Printer;
use crate::calibration::{Calibration, against_reference};
use crate::config::Role;
use crate::measurement::ImuSample;
use crate::session::csv_input::ImuCsv;
use crate::session::output::write_whole;
use crate::session::replay::Replay;
use crate::session::streams::{Wanted, imu_streams};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Calibrate a target IMU against a reference that moved with it
    Reference(ReferenceArgs),
}

#[derive(clap::Args)]
pub struct ReferenceArgs {
    /// A session in which the two IMUs were turned together
    #[arg(required_unless_present_all = ["reference", "target"])]
    session: Option<PathBuf>,
    /// The better IMU: a file of t,gx,gy,gz[,ax,ay,az] in SI units, or with a session, a sensor's
    /// name [default: the sensor whose role is reference]
    #[arg(long, value_name = "CSV|NAME")]
    reference: Option<PathBuf>,
    /// The IMU to calibrate, on any clock and at any rate: a file, or with a session, a sensor's
    /// name [default: the sensor whose role is target]
    #[arg(long, value_name = "CSV|NAME")]
    target: Option<PathBuf>,
    /// Write the calibration to this file
    #[arg(short, long, value_name = "CAL.toml")]
    output: Option<PathBuf>,
}

pub fn run(command: Command, printer: Printer) -> Result<()> {
    match command {
        Command::Reference(args) => reference(&args, printer),
    }
}

/// Two IMUs that moved together.
struct Pair {
    streams: [Vec<ImuSample>; 2],
    /// Of the reference and the target.
    names: [String; 2],
}

impl Pair {
    fn from_files(files: [&Path; 2]) -> Result<Self> {
        let streams = [ImuCsv::read_all(files[0])?, ImuCsv::read_all(files[1])?];
        Ok(Self { streams, names: files.map(|file| file.display().to_string()) })
    }

    fn from_session(session: &Path, args: &ReferenceArgs) -> Result<Self> {
        let replay = Replay::open(session)?;
        let choose = |name: &Option<PathBuf>, role: Role| {
            let name = name.as_deref().map(Path::to_string_lossy);
            let found = replay.setup().config.imu(name.as_deref(), role);
            let (index, sensor) = found.with_context(|| {
                format!("{}: choose an IMU with --{} NAME", session.display(), role.name())
            })?;
            anyhow::Ok((index, sensor.name.clone()))
        };
        let (reference, target) =
            (choose(&args.reference, Role::Reference)?, choose(&args.target, Role::Target)?);
        let streams = imu_streams(replay, [Wanted::Corrected(reference.0), Wanted::Raw(target.0)])?;
        Ok(Self { streams, names: [reference.1, target.1] })
    }
}

fn reference(args: &ReferenceArgs, printer: Printer) -> Result<()> {
    let (pair, inputs) = match (&args.session, &args.reference, &args.target) {
        (Some(session), ..) => (Pair::from_session(session, args)?, vec![session.as_path()]),
        (None, Some(reference), Some(target)) => {
            (Pair::from_files([reference, target])?, vec![reference.as_path(), target])
        }
        _ => bail!("give a session, or both --reference and --target"),
    };
    let Pair { streams: [reference, target], names: [reference_name, target_name] } = pair;
    let fit = against_reference(&reference, &target)
        .with_context(|| format!("cannot calibrate {target_name} against {reference_name}"))?;
    let calibration = fit.calibration(args.session.is_some().then_some(&target_name));
    // Saved first, so that a closed pipe cannot lose the file; a failure still shows the result.
    let saved = args.output.iter().try_for_each(|path| save(&calibration, path, &inputs));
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
