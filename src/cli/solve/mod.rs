//! `navctl solve`.

mod from_csv;
mod from_session;
mod summary;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::calibration::Calibration;
use crate::config::{Config, MAX_LEVER_M, Navigation, Role};
use crate::fusion::{FixCounts, Solution};
use crate::session::output::write_whole;
use crate::session::replay::Replay;
use crate::session::solution_csv::SolutionCsv;
use summary::Summary;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).args(["session", "imu"]))]
pub struct Args {
    /// A recorded session
    session: Option<PathBuf>,
    /// IMU samples: t,gx,gy,gz,ax,ay,az[,mx,my,mz]
    #[arg(long, value_name = "CSV")]
    imu: Option<PathBuf>,
    /// GNSS fixes: t,lat_deg,lon_deg,height_m[,vn,ve,vd][,sd_n,sd_e,sd_d][,sd_vn,sd_ve,sd_vd]
    #[arg(long, value_name = "CSV", conflicts_with = "session")]
    gnss: Option<PathBuf>,
    /// Where to write the solution, a row per IMU sample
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
}

fn parse_lever(text: &str) -> Result<[f64; 3], String> {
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
        Ok(Navigation { lever_m: self.lever.unwrap_or(navigation.lever_m), ..navigation })
    }

    fn solve(&self, track: &mut Track<impl Write>) -> Result<FixCounts> {
        let calibration = self.calibration.as_deref().map(Calibration::read).transpose()?;
        if let Some(imu) = &self.imu {
            let navigation = self.navigation(&Navigation::default())?;
            return from_csv::solve(
                imu,
                self.gnss.as_deref(),
                &navigation,
                calibration.as_ref(),
                track,
            );
        }
        let session = self.session.as_deref().context("give a session, or --imu")?;
        let mut replay = Replay::open(session)?;
        let navigation = self.navigation(&replay.setup().config.navigation)?;
        if navigation != replay.setup().config.navigation {
            replay = replay.navigating_as(navigation)?;
        }
        if let Some(calibration) = calibration {
            let (index, sensor) = replay.setup().config.imu(calibration.sensor(), Role::Target)?;
            let calibration = calibration.for_sensor(&sensor.name, &sensor.driver)?;
            replay = replay.calibrating(index, calibration);
        }
        from_session::solve(session, replay, track)
    }
}

pub fn run(args: Args, printer: super::Printer) -> Result<()> {
    let inputs = [&args.session, &args.imu, &args.gnss, &args.config, &args.calibration];
    let inputs: Vec<&Path> = inputs.into_iter().filter_map(Option::as_deref).collect();
    let summary = write_whole(&args.output, &inputs, |output| {
        let mut track = Track::new(&args.output, output)?;
        let fixes = args.solve(&mut track)?;
        track.summary.finish(fixes).with_context(|| inputs[0].display().to_string())
    })?;
    printer.print(&summary)
}

/// Where the solutions go.
struct Track<'a, W> {
    path: &'a Path,
    csv: SolutionCsv<W>,
    summary: Summary,
}

impl<'a, W: Write> Track<'a, W> {
    fn new(path: &'a Path, output: W) -> Result<Self> {
        let csv = SolutionCsv::new(output).with_context(|| cannot_write(path))?;
        Ok(Self { path, csv, summary: Summary::default() })
    }

    fn add(
        &mut self,
        t_nanos: i64,
        solution: &Solution,
        notes: impl FnOnce() -> Vec<String>,
    ) -> Result<()> {
        self.summary.add(solution, notes);
        self.csv.write(t_nanos, solution).with_context(|| cannot_write(self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
