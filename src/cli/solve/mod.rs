//! `navctl solve`.

mod evidence;
mod from_array;
mod from_csv;
mod from_session;
mod outage;
mod report;
mod sink;
mod summary;
mod verdict;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::calibration::Calibration;
use crate::config::{Config, MAX_LEVER_M, Method, Navigation, Role};
use crate::fusion::{FixCounts, Platform};
use crate::session::output::{write_text, write_whole};
use crate::session::replay::Replay;
use crate::session::table::TableFlags;
use outage::Span;
use sink::Sink;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).args(["session", "imu", "array"]))]
pub struct Args {
    /// A recorded session
    session: Option<PathBuf>,
    /// IMU samples: t,gx,gy,gz,ax,ay,az[,mx,my,mz]
    #[arg(long, value_name = "CSV")]
    imu: Option<PathBuf>,
    /// Samples of an accelerometer array, which the config's [array] section describes: t,a1..aN
    #[arg(long, value_name = "CSV", requires_all = ["gnss", "config"])]
    #[arg(conflicts_with_all = ["calibration", "motion", "method", "smooth"])]
    array: Option<PathBuf>,
    /// GNSS fixes: t,lat_deg,lon_deg,height_m[,vn,ve,vd][,sd_n,sd_e,sd_d][,sd_vn,sd_ve,sd_vd], an
    /// RTKLIB .pos file, or a log of NMEA or UBX
    #[arg(long, value_name = "FILE", conflicts_with = "session")]
    gnss: Option<PathBuf>,
    /// Where to write the solution, a row per IMU sample; or its track, if this ends in .gpx or .kml
    #[arg(short, long, value_name = "OUT.csv")]
    output: PathBuf,
    /// Navigate as this file's [navigation] section says
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Correct the IMU with this calibration, and take its noise from it
    #[arg(long, value_name = "CAL.toml")]
    calibration: Option<PathBuf>,
    /// From the IMU to the antenna, in metres along the IMU's axes
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_lever)]
    lever: Option<[f64; 3]>,
    /// What carries the IMU [default: free]
    #[arg(long, value_parser = super::choices::platform())]
    motion: Option<Platform>,
    /// How to navigate [default: navd]
    #[arg(long)]
    method: Option<Method>,
    /// Drop the fixes for a span, counted from the first, and report the drift; may be repeated
    #[arg(long, value_name = "START:SECONDS", value_delimiter = ',')]
    withhold: Vec<Span>,
    /// Add a backward pass, so that each row uses the whole recording
    #[arg(long)]
    smooth: bool,
    /// Add the columns north_m,east_m,down_m: metres from the first position
    #[arg(long)]
    local: bool,
    /// Write a report with plots, as one HTML file
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    tables: TableFlags,
}

pub fn parse_lever(text: &str) -> Result<[f64; 3], String> {
    let metres = |cell: &str| cell.trim().parse().ok().filter(|m: &f64| m.abs() <= MAX_LEVER_M);
    match text.split(',').map(metres).collect::<Vec<_>>()[..] {
        [Some(x), Some(y), Some(z)] => Ok([x, y, z]),
        _ => Err("give three lengths in metres, such as 0.2,0,-1.1".to_owned()),
    }
}

impl Args {
    /// `usual`, as the config file and the flags change it.
    fn navigation(&self, usual: &Navigation) -> Result<Navigation> {
        let configured = self.config.as_deref().map(Config::read).transpose()?;
        let navigation = configured.map_or_else(|| usual.clone(), |config| config.navigation);
        let method = self.method.unwrap_or(navigation.method);
        ensure!(
            !(self.smooth && method == Method::Kwon),
            "Kwon's method has no backward pass; leave out --smooth"
        );
        let has_fixes = self.imu.is_none() || self.gnss.is_some();
        ensure!(
            has_fixes || self.withhold.is_empty(),
            "there are no fixes to withhold; give --gnss"
        );
        Ok(Navigation {
            lever_m: self.lever.unwrap_or(navigation.lever_m),
            motion: self.motion.unwrap_or(navigation.motion),
            method,
            ..navigation
        })
    }

    fn solve(
        &self,
        replay: Option<Replay>,
        navigation: Navigation,
        sink: &mut Sink<impl Write>,
    ) -> Result<FixCounts> {
        if let (Some(array), Some(gnss), Some(path)) = (&self.array, &self.gnss, &self.config) {
            let name = path.display();
            let section = Config::read(path)?.array.with_context(|| {
                format!("{name} has no [array] section; add one, as in config/gyro-free.toml")
            })?;
            ensure!(
                navigation.method == Method::Navd && navigation.motion == Platform::Free,
                "{name}: navigation.method and navigation.motion do not apply to an array; remove them"
            );
            let tables = self.tables.open_together([array, gnss])?;
            return from_array::solve(tables, section.settings(&navigation)?, sink);
        }
        let calibration = self.calibration.as_deref().map(Calibration::read).transpose()?;
        let Some((session, mut replay)) = self.session.as_deref().zip(replay) else {
            let imu = self.imu.as_deref().context("give a session, or --imu")?;
            let (imu, gnss) = match &self.gnss {
                Some(gnss) => self.tables.open_together([imu, gnss]).map(|[a, b]| (a, Some(b)))?,
                None => (self.tables.open(imu)?, None),
            };
            return from_csv::solve(
                imu,
                gnss,
                &navigation,
                calibration.as_ref(),
                self.smooth,
                sink,
            );
        };
        self.tables.refuse()?;
        let config = replay.setup().config.with_navigation(navigation.clone())?;
        if navigation != replay.setup().config.navigation {
            replay = replay.navigating_as(navigation)?;
        }
        if let Some(calibration) = calibration {
            let (index, sensor) = config.imu(calibration.sensor(), Role::Target)?;
            let calibration = calibration.for_sensor(&sensor.name, &sensor.driver)?;
            replay = replay.calibrating(index, calibration);
            let imus = config.sensors().filter(|it| it.role.is_imu());
            let first = imus.min_by_key(|it| config.navigation.rank(it));
            if let Some(first) = first.filter(|it| it.name != sensor.name) {
                tracing::warn!(
                    "the calibration is for {}, but {} navigates; choose with navigation.imu in --config",
                    sensor.name,
                    first.name
                );
            }
        }
        if self.smooth || !self.withhold.is_empty() {
            return from_session::afresh(session, replay, &config, self.smooth, sink);
        }
        from_session::replay(session, replay, sink)
    }
}

pub fn run(args: Args, printer: super::Printer) -> Result<()> {
    let inputs =
        [&args.session, &args.imu, &args.array, &args.gnss, &args.config, &args.calibration];
    let inputs: Vec<&Path> = inputs.into_iter().filter_map(Option::as_deref).collect();
    ensure!(args.report.as_ref() != Some(&args.output), "--report and --output name the same file");
    let replay = args.session.as_deref().map(Replay::open).transpose()?;
    let usual = replay.as_ref().map(|replay| replay.setup().config.navigation.clone());
    let navigation = args.navigation(&usual.unwrap_or_default())?;
    let (summary, html) = write_whole(&args.output, &inputs, |output| {
        let mut sink = Sink::new(&args, &navigation, output)?;
        let fixes = args.solve(replay, navigation, &mut sink)?;
        sink.finish(fixes, &inputs[0].display().to_string())
    })?;
    if let Some((path, html)) = args.report.as_deref().zip(html) {
        write_text(path, &[&inputs[..], &[&args.output]].concat(), &html)?;
    }
    printer.print(&summary)
}
