//! `navctl calibrate reference`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::deliver::Destinations;
use super::guided::{self, Guide};
use crate::calibration::reference::{Options, against_reference, as_published};
use crate::cli::Printer;
use crate::cli::imu_input::Source;
use crate::config::{Config, Role, Sensor};
use crate::measurement::ImuSample;
use crate::program::wrong_usage;
use crate::progress::while_busy;
use crate::session::csv_input::ImuCsv;
use crate::session::replay::Replay;
use crate::session::streams::{Wanted, imu_streams};
use crate::session::table::TableFlags;

#[derive(clap::Args)]
pub struct Args {
    /// A session in which the two IMUs were turned together
    #[arg(required_unless_present_any = ["live", "reference"])]
    session: Option<PathBuf>,
    /// The better IMU: a file of t,gx,gy,gz[,ax,ay,az] in SI units, or with a session, a sensor's
    /// name [default: the sensor whose role is reference]
    #[arg(long, value_name = "CSV|NAME")]
    reference: Option<PathBuf>,
    /// The IMU to calibrate, on any clock and at any rate: a file, or with a session, a sensor's
    /// name [default: the sensor whose role is target]
    #[arg(long, value_name = "CSV|NAME")]
    target: Option<PathBuf>,
    /// How to fit
    #[arg(long, value_enum, default_value = "navd")]
    method: Method,
    /// Also fit the gyro's response to force, and the accelerometer's square term
    #[arg(long)]
    full_model: bool,
    /// Also fit how the biases follow the target's temperature
    #[arg(long)]
    temperature: bool,
    #[command(flatten)]
    to: Destinations,
    #[command(flatten)]
    guide: Guide,
    #[command(flatten)]
    tables: TableFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    /// With timing, lever arm and bandwidth, and without clipped samples and outliers
    Navd,
    /// Eq. 3-6 of Chang et al. 2008 as published, for comparison
    Paper,
}

/// The reference's samples and the target's.
pub type Pair = [Vec<ImuSample>; 2];

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let options = Options { full_model: args.full_model, temperature: args.temperature };
    if args.method == Method::Paper && (options.full_model || options.temperature) {
        return Err(wrong_usage("--method paper has neither --full-model nor --temperature"));
    }
    if args.guide.live || args.session.is_some() {
        args.tables.refuse()?;
    }
    let (source, [reference, target]) = match (&args.session, &args.reference, &args.target) {
        _ if args.guide.live => guided::record(args, &args.guide, options)?,
        (Some(session), ..) => {
            let replay = Replay::open(session)?;
            let (source, wanted) = args.choose(session, &replay.setup().config)?;
            (source, imu_streams(replay, wanted)?)
        }
        (None, Some(reference), Some(target)) => from_files(reference, target, &args.tables)?,
        _ => return Err(wrong_usage("give a session, --live, or both --reference and --target")),
    };
    if args.method == Method::Paper {
        let fit = while_busy("fitting", || as_published(&reference, &target));
        return args.to.deliver(fit, &source, printer);
    }
    let fit = while_busy("fitting", || against_reference(&reference, &target, options));
    args.to.deliver(fit, &source, printer)
}

fn from_files(reference: &Path, target: &Path, tables: &TableFlags) -> Result<(Source, Pair)> {
    let source = Source {
        label: format!("{} against {}", target.display(), reference.display()),
        sensor: None,
        files: vec![reference.to_owned(), target.to_owned()],
    };
    let [reference, target] = tables.open_together([reference, target])?.map(ImuCsv::new);
    Ok((source, [reference?.read_all()?, target?.read_all()?]))
}

impl Args {
    /// Which of a session's streams are the pair.
    pub fn choose(&self, session: &Path, config: &Config) -> Result<(Source, [Wanted; 2])> {
        let find = |name: &Option<PathBuf>, role: Role| -> Result<(usize, &Sensor)> {
            let found = config.imu(name.as_deref().map(Path::to_string_lossy).as_deref(), role);
            found.with_context(|| format!("choose an IMU with --{} NAME", role.name()))
        };
        let (reference, reference_sensor) = find(&self.reference, Role::Reference)?;
        let (target, target_sensor) = find(&self.target, Role::Target)?;
        let [reference_name, target_name] = [&reference_sensor.name, &target_sensor.name];
        if reference == target {
            bail!("{target_name} cannot be its own reference; with one IMU, use `calibrate poses`");
        }
        let label = format!("{target_name} against {reference_name} in {}", session.display());
        let source = Source { label, ..Source::session(session, target_sensor) };
        Ok((source, [Wanted::Corrected(reference), Wanted::Raw(target)]))
    }
}
