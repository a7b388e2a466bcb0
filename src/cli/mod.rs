//! The `navctl` program: a file per command.

mod calibrate;
mod decode;
mod solve;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use serde::Serialize;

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
    /// Decode a file of device bytes into one JSON line per reading
    Decode(decode::Args),
    /// Find a sensor's errors
    #[command(subcommand)]
    Calibrate(calibrate::Command),
    /// Compute position, velocity and attitude from a session or CSV files
    Solve(solve::Args),
}

/// How a command prints its result.
#[derive(Clone, Copy)]
struct Printer {
    json: bool,
}

impl Printer {
    fn print(self, result: &(impl Serialize + std::fmt::Display)) -> Result<()> {
        let text = if self.json { serde_json::to_string(result)? } else { result.to_string() };
        Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
    }
}

/// Runs `navctl` with these arguments, the program's name first.
pub fn navctl(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    crate::program::run(args, |cli: Cli| {
        crate::program::log_to_stderr(tracing::Level::WARN);
        let printer = Printer { json: cli.json };
        match cli.command {
            Command::Decode(args) => decode::run(args),
            Command::Calibrate(command) => calibrate::run(command, printer),
            Command::Solve(args) => solve::run(args, printer),
        }
    })
}
