//! `navctl calibrate reference`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::deliver::Destinations;
use super::guided::{self, Guide};
use super::imu_pair::{Pair, PairNames};
use crate::calibration::reference::{Options, against_reference, as_published};
use crate::cli::imu_input::Source;
use crate::cli::printer::Printer;
use crate::config::Role;
use crate::import::{self, Recording};
use crate::program::wrong_usage;
use crate::progress::while_busy;
use crate::session::imu_samples::ImuChoice;
use crate::table::TableFlags;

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

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let options = Options { full_model: args.full_model, temperature: args.temperature };
    if args.method == Method::Paper && (options.full_model || options.temperature) {
        return Err(wrong_usage("--method paper has neither --full-model nor --temperature"));
    }
    if args.guide.live || args.session.is_some() {
        args.tables.refuse()?;
    }
    let names = PairNames { reference: args.reference.as_deref(), target: args.target.as_deref() };
    let (source, [reference, target]) = match (&args.session, &args.reference, &args.target) {
        _ if args.guide.live => guided::record(names, &args.guide, options)?,
        (Some(session), ..) => {
            let mut log = import::open_log(session)?;
            let (source, imus) = names.choose(session, log.sensors())?;
            let mut samples = log.read_imus(&imus)?;
            (source, [samples.remove(0), samples.remove(0)])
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
    let read = |mut file: Box<dyn Recording>, role| {
        let sensor = if file.sensors().is_empty() { 0 } else { file.imu(None, role)?.0 };
        anyhow::Ok(file.read_imus(&[ImuChoice::Raw(sensor)])?.remove(0))
    };
    let [reference, target] = import::open_each([reference, target], tables)?;
    Ok((source, [read(reference, Role::Reference)?, read(target, Role::Target)?]))
}
