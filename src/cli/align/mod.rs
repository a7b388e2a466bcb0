//! `navctl align`: transfer alignment of a recording, or the running daemon's result.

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
use super::calibrate::Destinations;
use super::{BusArg, Printer};
use crate::calibration::transfer::Alignment;
use crate::config::{Config, Transfer};
use crate::export::solution_csv::SolutionCsv;
use crate::export::whole_file::{cannot_write, write_whole};
use crate::fusion::transfer::{Matching, Method, Settings, Tuning};
use crate::table::TableFlags;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).args(["session", "master", "live"]))]
pub struct Args {
    /// A session with a reference, a target and GNSS
    session: Option<PathBuf>,
    /// The master's solution: t,lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg
    #[arg(long, value_name = "CSV", requires = "slave")]
    master: Option<PathBuf>,
    /// The slave's samples: t,gx,gy,gz,ax,ay,az
    #[arg(long, value_name = "CSV", requires = "master", conflicts_with_all = ["session", "live"])]
    slave: Option<PathBuf>,
    /// Take the running daemon's present result
    #[arg(long, conflicts_with_all = ["matching", "method", "tuning", "lever", "config", "solution", "drop_master"])]
    live: bool,
    /// Put that result in force as the slave's calibration
    #[arg(long, conflicts_with_all = ["session", "master"])]
    install: bool,
    /// What to match [default: velocity-attitude]
    #[arg(long = "match", value_name = "MATCH", value_parser = super::choices::matching())]
    matching: Option<Matching>,
    /// Which filter [default: navd]
    #[arg(long, value_parser = super::choices::transfer_method())]
    method: Option<Method>,
    /// Q and R of the method `yang` [default: reference]
    #[arg(long, value_parser = super::choices::transfer_tuning())]
    tuning: Option<Tuning>,
    /// From the master to the slave, roughly: metres forward, right and down
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = crate::cli::choices::parse_lever)]
    lever: Option<[f64; 3]>,
    /// Take [transfer] from this file, instead of the session's
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Write the slave's own navigation, at the master's place and in its axes
    #[arg(long, value_name = "OUT.csv")]
    solution: Option<PathBuf>,
    /// Withhold the master from this long after the slave's first sample, and report the drift
    #[arg(long, value_name = "SECONDS", value_parser = positive_seconds)]
    drop_master: Option<f64>,
    #[command(flatten)]
    destinations: Destinations,
    #[command(flatten)]
    bus: BusArg,
    #[command(flatten)]
    tables: TableFlags,
}

fn positive_seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|it: &f64| *it > 0.0 && it.is_finite());
    seconds.ok_or("give a number of seconds above zero")
}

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

/// Looks ahead for the mounting, so that the alignment can use the recording from its start.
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

impl Args {
    /// Another method leaves behind the section's choices for its own.
    fn overrule(&self, section: Transfer) -> Result<Transfer> {
        let method = self.method.unwrap_or(section.method);
        let same = method == section.method;
        let section = Transfer {
            method,
            matching: self.matching.or(section.matching.filter(|_| same)),
            tuning: self.tuning.or(section.tuning.filter(|_| same)),
            lever_m: self.lever.unwrap_or(section.lever_m),
            ..section
        };
        section.check().map(|()| section)
    }
}
