//! The `navctl` program: a file per command.

mod align;
mod bus_arg;
mod calibrate;
mod choices;
mod compare;
mod config;
mod decode;
mod doctor;
mod gimbals;
mod imu_input;
mod manual;
#[cfg(test)]
mod manual_tests;
mod noise;
mod printer;
mod record;
mod sessions;
mod simulate;
mod solve;
mod status;
mod text;
mod track;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use printer::Printer;

/// Talks to the navd daemon, and works on its recordings.
#[derive(Parser)]
#[command(name = "navctl", version)]
struct Cli {
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the running daemon's sensors, solution and recording
    Status(status::Args),
    /// Start or stop recording a session
    Record(record::Args),
    /// Stop or restart the gimbals of a rotational INS
    Gimbals(gimbals::Args),
    /// List, inspect, export and repair sessions
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// Decode a file of device bytes into one JSON line per reading
    Decode(decode::Args),
    /// Find a sensor's errors
    #[command(subcommand)]
    Calibrate(calibrate::Command),
    /// Measure the noise of an IMU that lay still: Allan deviation, random walks, bias instability
    Noise(noise::Args),
    /// Compute position, velocity and attitude from a session or CSV files
    Solve(solve::Args),
    /// Align a slave IMU in motion to a master INS: its mounting and its errors
    Align(align::Args),
    /// Score a solution against a truth, or a session's target against its reference
    Compare(compare::Args),
    /// Export a solution's track as GPX or KML
    Track(track::Args),
    /// Make recordings with known errors, or compare methods on them
    Simulate(simulate::Args),
    /// Check a config file
    #[command(subcommand)]
    Config(config::Command),
    /// Find out what is on each port and what stands in its way, and suggest a config
    Doctor(doctor::Args),
    /// Print a shell's completions for navctl
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write both programs' man pages and completions, laid out as under /usr/share
    #[command(hide = true)]
    Manual { directory: PathBuf },
}

/// Runs `navctl` with these arguments, the program's name first.
pub fn navctl(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    crate::program::run(args, |cli: Cli| {
        crate::program::log_to_stderr(tracing::Level::WARN);
        let printer = Printer { json: cli.json };
        match cli.command {
            Command::Status(args) => status::run(args, printer),
            Command::Record(args) => record::run(args, printer),
            Command::Gimbals(args) => gimbals::run(&args, printer),
            Command::Sessions(command) => sessions::run(command, printer),
            Command::Config(command) => config::run(command, printer),
            Command::Doctor(args) => doctor::run(&args, printer),
            Command::Completions { shell } => manual::completions(shell, Cli::command()),
            Command::Manual { directory } => {
                manual::write(&directory, Cli::command(), crate::daemon::command())
            }
            Command::Decode(args) => decode::run(args),
            Command::Calibrate(command) => calibrate::run(command, printer),
            Command::Noise(args) => noise::run(&args, printer),
            Command::Simulate(args) => simulate::run(&args, printer),
            Command::Align(args) => align::run(&args, printer),
            Command::Compare(args) => compare::run(&args, printer),
            Command::Track(args) => track::run(args, printer),
            Command::Solve(args) => solve::run(args, printer),
        }
    })
}
