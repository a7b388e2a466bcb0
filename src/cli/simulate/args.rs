//! The flags of `navctl simulate`, and the files that a scenario writes into its folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::export::whole_file::{cannot_write, write_text, write_whole};
use crate::kinds::ImuColumns;
use crate::measurement::ImuSample;

#[derive(clap::Args)]
pub struct Args {
    /// What to simulate
    pub scenario: Scenario,
    /// The first random seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u32,
    /// How many seeds a comparison tries
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub runs: u32,
    /// The length of a recording
    #[arg(long, default_value_t = 120, value_parser = clap::value_parser!(u32).range(10..=7200))]
    pub seconds: u32,
    /// The length of each voyage in the rotary scenario
    #[arg(long, default_value_t = 72, value_parser = clap::value_parser!(u32).range(1..=720))]
    pub hours: u32,
    /// The folder to write into
    #[arg(short, long, value_name = "DIR")]
    pub output: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Scenario {
    /// Two IMUs turned by hand, as CSV files, with the errors that were put in
    Handheld,
    /// A rate table, Chang et al.'s method and navd's, on the same sensor at 80 and 250 deg/s
    Calibration,
    /// A car's IMU and receiver, as CSV files, with the truth
    Drive,
    /// The same for a boat in waves and a current
    Boat,
    /// The same for Kwon's walk, and that paper's method beside navd's
    TennisCourt,
    /// Yang et al.'s flight: their three tunings, and navd's filter
    Transfer,
    /// Son et al.'s accelerometer cube on a circle and a spiral, beside their tables
    GyroFree,
    /// Chae et al.'s ship, moored and on a rectangle, with and without stabilisation
    Rotary,
}

impl Args {
    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.output.join(name);
        write_text(&path, &[], text).map(|()| path)
    }

    pub fn write_imu(&self, name: &str, samples: &[ImuSample]) -> Result<PathBuf> {
        let path = self.output.join(name);
        write_samples(&path, samples).map(|()| path)
    }
}

fn write_samples(path: &Path, samples: &[ImuSample]) -> Result<()> {
    let columns = ImuColumns { mag: false, temperature: false, ..ImuColumns::ALL };
    write_whole(path, &[], |out| {
        columns
            .write_header(out)
            .and_then(|()| samples.iter().try_for_each(|it| columns.write(out, it.time.0, it)))
            .with_context(|| cannot_write(path))
    })
}
