//! `navctl sessions`.

mod info;
mod list;

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::bus_arg::BusArg;
use super::printer::Printer;
use super::text::duration;
use crate::export::session::{Export, export};
use crate::session::replay::{Condition, Replay};
use crate::session::verify::Agreement;
use crate::session::{repair, verify};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the sessions in a folder
    List {
        /// The folder [default: the running daemon's, or else the config's, or the demo's]
        directory: Option<PathBuf>,
        #[command(flatten)]
        bus: BusArg,
    },
    /// Show what a session holds, and what it lacks
    Info {
        /// The session
        file: PathBuf,
    },
    /// Write a session's sensors and solution as CSV, with its raw bytes and config
    Export {
        /// The session
        file: PathBuf,
        /// The folder to write into
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
    },
    /// Copy an unfinished or damaged session into a file that any MCAP reader opens
    Repair {
        /// The session
        file: PathBuf,
        /// Where to write the copy
        #[arg(short, long, value_name = "OUT")]
        output: PathBuf,
    },
    /// Replay a session, and check that it gives the recorded solution bit for bit
    Verify {
        /// The session
        file: PathBuf,
    },
}

pub fn run(command: Command, printer: Printer) -> Result<()> {
    match command {
        Command::List { directory, bus } => printer.print(&list::list(directory, &bus)?),
        Command::Info { file } => printer.print(&info::info(&file)?),
        Command::Export { file, output } => printer.print(&Exported(export(&file, &output)?)),
        Command::Repair { file, output } => {
            let replay = repair::repair(&file, &output)?;
            let path = output.display().to_string();
            printer.print(&Repaired {
                path,
                duration_s: replay.duration_s(),
                condition: replay.condition,
            })
        }
        Command::Verify { file } => printer.print(&check_replay(&file)?),
    }
}

fn check_replay(file: &Path) -> Result<Agreement> {
    let mut replay = Replay::open(file)?;
    let agreement = verify::verify(&mut replay)?;
    let Agreement { identical, different } = agreement;
    let cause = match replay.condition {
        _ if replay.stored.pipeline().is_none() => {
            format!("it was recorded by another build, {}", replay.stored.build)
        }
        condition if !condition.is_intact() => format!("the session is {condition}"),
        _ => "another kind of processor may round differently".to_owned(),
    };
    ensure!(
        different == 0,
        "{}: {different} solution messages differ and {identical} agree; {cause}",
        file.display()
    );
    Ok(agreement)
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "The replay gives all {} recorded solution messages bit for bit.", self.identical)
    }
}

#[derive(Serialize)]
struct Exported(Export);

impl fmt::Display for Exported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.files.iter().try_for_each(|file| writeln!(f, "Wrote {file}"))?;
        let scale = if self.0.utc { "UTC, since 1970" } else { "the host's monotonic clock" };
        write!(f, "The column t is in seconds of {scale}.")
    }
}

#[derive(Serialize)]
struct Repaired {
    path: String,
    duration_s: f64,
    #[serde(flatten)]
    condition: Condition,
}

impl fmt::Display for Repaired {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Wrote {}, {} long.\nThe original is {}.",
            self.path,
            duration(self.duration_s),
            self.condition
        )
    }
}
