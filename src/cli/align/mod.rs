//! `navctl align`: transfer alignment of a recording, or the running daemon's result.

mod args;
mod drift;
mod live;
mod pass;
mod recording;

use std::ops::ControlFlow::{Break, Continue};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nalgebra::UnitQuaternion;

use self::pass::Pass;
use self::recording::Recording;
use super::printer::Printer;
use crate::calibration::transfer::Alignment;
use crate::config::Config;
use crate::export::solution_csv::SolutionCsv;
use crate::export::whole_file::{cannot_write, write_whole};
use crate::fusion::transfer::{Method, Settings};
pub use args::Args;

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let from_file = args.config.as_deref().map(Config::read).transpose()?;
    let from_file = from_file.map(|config| config.transfer.unwrap_or_default());
    if args.master.is_none() {
        args.tables.refuse()?;
    }
    let (recording, section) = match (&args.session, args.master.as_ref().zip(args.slave.as_ref()))
    {
        (Some(session), _) => Recording::log(session, from_file)?,
        (_, Some((master, slave))) => {
            (Recording::files(master, slave, &args.tables), from_file.unwrap_or_default())
        }
        _ => return live::run(args, printer),
    };
    let settings = args.overrule(section)?.settings();
    let mut source = recording.source();
    source.files.extend(args.config.clone());
    let settings = with_rough_mounting(&recording, settings, args.drop_master)?;
    let mut pass = Pass::new(settings, args.drop_master);
    if let Some(path) = &args.solution {
        let inputs: Vec<&Path> = source.files.iter().map(PathBuf::as_path).collect();
        write_whole(path, &inputs, |file| {
            let mut csv = SolutionCsv::new(file, false).with_context(|| cannot_write(path))?;
            recording.play(|input, label| {
                let written = pass.take(input).map(|it| csv.write(label(it.gnss_time), &it));
                written.transpose().map(|_| Continue(())).with_context(|| cannot_write(path))
            })
        })?;
        source.files.push(path.clone());
    } else {
        recording.play(|input, _| {
            pass.take(input);
            Ok(Continue(()))
        })?;
    }
    let slave = source.sensor.as_ref().map(|(name, _)| name.clone());
    args.destinations.deliver::<Alignment>(pass.finish(slave), &source, printer)
}

/// Finds the rough mounting in a first pass, so that the alignment proper can use the recording
/// from its start.
fn with_rough_mounting(
    recording: &Recording,
    mut settings: Settings,
    drop_master: Option<f64>,
) -> Result<Settings> {
    if settings.slave_to_master.is_none() && settings.method == Method::Navd {
        let mut pass = Pass::new(settings, drop_master);
        recording.play(|input, _| {
            pass.take(input);
            Ok(if pass.first_estimates().is_some() { Break(()) } else { Continue(()) })
        })?;
        let degrees = pass.first_estimates().map(|it| it.mounting_deg);
        settings.slave_to_master =
            degrees.map(|it| UnitQuaternion::from_scaled_axis(it.map(f64::to_radians)));
    }
    Ok(settings)
}
