//! The flags of `navctl align`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::bus_arg::BusArg;
use crate::cli::calibrate::Destinations;
use crate::config::Transfer;
use crate::fusion::transfer::{Matching, Method, Tuning};
use crate::table::TableFlags;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).args(["session", "master", "live"]))]
pub struct Args {
    /// A session with a reference, a target and GNSS
    pub session: Option<PathBuf>,
    /// The master's solution: t,lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg
    #[arg(long, value_name = "CSV", requires = "slave")]
    pub master: Option<PathBuf>,
    /// The slave's samples: t,gx,gy,gz,ax,ay,az
    #[arg(long, value_name = "CSV", requires = "master", conflicts_with_all = ["session", "live"])]
    pub slave: Option<PathBuf>,
    /// Take the running daemon's present result
    #[arg(long, conflicts_with_all = ["matching", "method", "tuning", "lever", "config", "solution", "drop_master"])]
    pub live: bool,
    /// Put that result in force as the slave's calibration
    #[arg(long, conflicts_with_all = ["session", "master"])]
    pub install: bool,
    /// What to match [default: velocity-attitude]
    #[arg(long = "match", value_name = "MATCH", value_parser = crate::cli::choices::matching())]
    pub matching: Option<Matching>,
    /// Which filter [default: navd]
    #[arg(long, value_parser = crate::cli::choices::transfer_method())]
    pub method: Option<Method>,
    /// Q and R of the method `yang` [default: reference]
    #[arg(long, value_parser = crate::cli::choices::transfer_tuning())]
    pub tuning: Option<Tuning>,
    /// From the master to the slave, roughly: metres forward, right and down
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = crate::cli::choices::parse_lever)]
    pub lever: Option<[f64; 3]>,
    /// Take [transfer] from this file, instead of the session's
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Write the slave's own navigation, at the master's place and in its axes
    #[arg(long, value_name = "OUT.csv")]
    pub solution: Option<PathBuf>,
    /// Withhold the master from this long after the slave's first sample, and report the drift
    #[arg(long, value_name = "SECONDS", value_parser = positive_seconds)]
    pub drop_master: Option<f64>,
    #[command(flatten)]
    pub destinations: Destinations,
    #[command(flatten)]
    pub bus: BusArg,
    #[command(flatten)]
    pub tables: TableFlags,
}

fn positive_seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|it: &f64| *it > 0.0 && it.is_finite());
    seconds.ok_or("give a number of seconds above zero")
}

impl Args {
    /// Applies the flags to the section. If they choose another method, the section's matching and
    /// tuning are dropped, as those were meant for its own method.
    pub fn overrule(&self, section: Transfer) -> Result<Transfer> {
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
