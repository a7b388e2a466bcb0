//! The flags of `navctl solve`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::outage::Span;
use crate::cli::choices;
use crate::config::{Config, Lever, Method, Navigation, Role};
use crate::fusion::Platform;
use crate::table::TableFlags;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).args(["session", "imu", "array"]))]
pub struct Args {
    /// A recorded session
    pub session: Option<PathBuf>,
    /// IMU samples: t,gx,gy,gz,ax,ay,az[,mx,my,mz]
    #[arg(long, value_name = "CSV")]
    pub imu: Option<PathBuf>,
    /// Samples of an accelerometer array, which the config's [array] section describes: t,a1..aN
    #[arg(long, value_name = "CSV", requires_all = ["gnss", "config"])]
    #[arg(conflicts_with_all = ["calibration", "motion", "method", "smooth"])]
    pub array: Option<PathBuf>,
    /// GNSS fixes: t,lat_deg,lon_deg,height_m[,vn,ve,vd][,sd_n,sd_e,sd_d][,sd_vn,sd_ve,sd_vd], an
    /// RTKLIB .pos file, or a log of NMEA or UBX
    #[arg(long, value_name = "FILE", conflicts_with = "session")]
    pub gnss: Option<PathBuf>,
    /// Wheel speed, or a boat's speed through the water: t,speed_m_s
    #[arg(long, value_name = "CSV", conflicts_with_all = ["session", "array"])]
    pub wheel: Option<PathBuf>,
    /// A barometer's readings: t,pressure_pa or t,baro_height_m
    #[arg(long, value_name = "CSV", conflicts_with_all = ["session", "array"])]
    pub baro: Option<PathBuf>,
    /// Where to write the solution, a row per IMU sample; or its track, if this ends in .gpx or .kml
    #[arg(short, long, value_name = "OUT.csv")]
    pub output: PathBuf,
    /// Navigate as this file's [navigation] section says
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Correct the IMU with this calibration, and take its noise from it
    #[arg(long, value_name = "CAL.toml")]
    pub calibration: Option<PathBuf>,
    /// From the IMU to the antenna, in metres along the IMU's axes; auto estimates it
    #[arg(long, value_name = "X,Y,Z|auto", allow_hyphen_values = true, value_parser = choices::parse_lever_or_auto)]
    pub lever: Option<Lever>,
    /// What carries the IMU [default: free]
    #[arg(long, value_parser = choices::platform())]
    pub motion: Option<Platform>,
    /// How to navigate [default: navd]
    #[arg(long)]
    pub method: Option<Method>,
    /// Drop the fixes for a span, counted from the first, and report the drift; may be repeated
    #[arg(long, value_name = "START:SECONDS", value_delimiter = ',')]
    pub withhold: Vec<Span>,
    /// Add a backward pass, so that each row uses the whole recording
    #[arg(long)]
    pub smooth: bool,
    /// Add the columns north_m,east_m,down_m: metres from the first position
    #[arg(long)]
    pub local: bool,
    /// Write a report with plots, as one HTML file
    #[arg(long, value_name = "OUT.html")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub tables: TableFlags,
}

impl Args {
    /// Each file that was given for one sensor, with that sensor's role. The IMU or array is first.
    pub fn sensor_files(&self) -> Vec<(Role, &Path)> {
        let flags = [
            (Role::Target, &self.imu),
            (Role::Array, &self.array),
            (Role::Gnss, &self.gnss),
            (Role::Wheel, &self.wheel),
            (Role::Baro, &self.baro),
        ];
        flags.into_iter().filter_map(|(role, path)| Some((role, path.as_deref()?))).collect()
    }

    /// The navigation settings to use. A flag overrules the config file, which overrules `usual`.
    pub fn navigation(&self, usual: &Navigation) -> Result<Navigation> {
        let configured = self.config.as_deref().map(Config::read).transpose()?;
        let has_own_levers =
            configured.iter().flat_map(Config::sensors).any(|it| it.lever_m.is_some());
        if has_own_levers && self.lever.is_none() {
            tracing::warn!(
                "--config gives only its [navigation] section, and not its sensors' own `lever_m`; \
                 --lever gives one"
            );
        }
        let navigation = configured.map_or_else(|| usual.clone(), |config| config.navigation);
        let method = self.method.unwrap_or(navigation.method);
        ensure!(
            !(self.smooth && method == Method::Kwon),
            "Kwon's method has no backward pass; leave out --smooth"
        );
        ensure!(
            method != Method::Kwon || (self.wheel.is_none() && self.baro.is_none()),
            "Kwon's method takes no wheel speed and no barometer; leave out --wheel and --baro"
        );
        let lever_m = self.lever.unwrap_or(navigation.lever_m);
        ensure!(
            method != Method::Kwon || lever_m != Lever::Auto,
            "Kwon's method does not estimate the lever arm; give --lever X,Y,Z"
        );
        let has_fixes = self.imu.is_none() || self.gnss.is_some();
        ensure!(
            has_fixes || self.withhold.is_empty(),
            "there are no fixes to withhold; give --gnss"
        );
        Ok(Navigation {
            lever_m,
            overrules_own_levers: self.lever.is_some(),
            motion: self.motion.unwrap_or(navigation.motion),
            method,
            ..navigation
        })
    }
}
