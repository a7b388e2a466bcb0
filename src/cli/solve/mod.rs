//! `navctl solve`.

mod args;
mod evidence;
mod from_session;
mod from_streams;
mod outage;
mod report;
mod sink;
mod summary;
mod verdict;

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::printer::Printer;
use crate::calibration::Calibration;
use crate::config::{Config, Method, Navigation, Role, aiding_sensors};
use crate::export::whole_file::{write_text, write_whole};
use crate::fusion::{FixCounts, Platform};
use crate::import::{self, Recording};
use crate::session::replay::Replay;
pub use args::Args;
use from_streams::{SensorStream, Streams};
use sink::Sink;

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let files = args.sensor_files().into_iter().map(|(_, path)| Some(path));
    let others = [&args.config, &args.calibration].map(Option::as_deref);
    let inputs = [args.session.as_deref()].into_iter().chain(files).chain(others);
    let inputs = Vec::from_iter(inputs.flatten());
    ensure!(args.report.as_ref() != Some(&args.output), "--report and --output name the same file");
    let log = args.session.as_deref().map(import::open_log).transpose()?;
    let replay = log.as_ref().map_or(Ok(None), |log| log.replay())?;
    let usual = replay.as_ref().map(|replay| replay.setup().config.navigation.clone());
    let navigation = args.navigation(&usual.unwrap_or_default())?;
    let (summary, html) = write_whole(&args.output, &inputs, |output| {
        let mut sink = Sink::new(&args, &navigation, output)?;
        let fixes = solve(&args, log, replay, navigation, &mut sink)?;
        sink.finish(fixes, &inputs[0].display().to_string())
    })?;
    if let Some((path, html)) = args.report.as_deref().zip(html) {
        write_text(path, &[&inputs[..], &[Path::new(&args.output)]].concat(), &html)?;
    }
    printer.print(&summary)
}

fn solve(
    args: &Args,
    log: Option<Box<dyn Recording>>,
    replay: Option<Replay>,
    navigation: Navigation,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    if let (Some(_), Some(path)) = (&args.array, &args.config) {
        let name = path.display();
        let section = Config::read(path)?.array.with_context(|| {
            format!("{name} has no [array] section; add one, as in config/gyro-free.toml")
        })?;
        ensure!(
            navigation.method == Method::Navd && navigation.motion == Platform::Free,
            "{name}: navigation.method and navigation.motion do not apply to an array; remove them"
        );
        return from_streams::solve_array(
            streams_of_files(args)?,
            section.settings(&navigation)?,
            sink,
        );
    }
    let calibration = args.calibration.as_deref().map(Calibration::read).transpose()?;
    if log.is_some() {
        args.tables.refuse()?;
    }
    let streams = match (log, replay) {
        (Some(log), Some(replay)) => {
            return from_session::solve(args, log.path(), replay, navigation, calibration, sink);
        }
        (Some(log), None) => streams_of_log(log, &navigation)?,
        (None, _) => streams_of_files(args)?,
    };
    from_streams::solve_imu(streams, &navigation, calibration.as_ref(), args.smooth, sink)
}

fn streams_of_files(args: &Args) -> Result<Streams> {
    let (roles, paths): (Vec<_>, Vec<_>) = args.sensor_files().into_iter().unzip();
    let files = import::open_together(&paths, &args.tables)?;
    let mut streams = files.into_iter().zip(roles).map(|(mut file, role)| {
        anyhow::Ok(SensorStream {
            stream: file.stream_of(role)?,
            path: file.path().to_owned(),
            role,
        })
    });
    let inertial = streams.next().context("give a session, or --imu")??;
    Ok(Streams { inertial, aiding: streams.collect::<Result<_>>()? })
}

/// The IMU that `navigation` chooses, and the first sensor of each other role.
fn streams_of_log(mut log: Box<dyn Recording>, navigation: &Navigation) -> Result<Streams> {
    let (imu, _) = log.imu(navigation.imu.as_deref(), Role::Reference)?;
    let aiding = aiding_sensors(log.sensors().iter().map(|sensor| sensor.role));
    let mut open = |sensor: usize| {
        let role = log.sensors()[sensor].role;
        anyhow::Ok(SensorStream {
            stream: log.stream(sensor, role)?,
            path: log.path().to_owned(),
            role,
        })
    };
    Ok(Streams {
        inertial: open(imu)?,
        aiding: aiding.into_iter().map(open).collect::<Result<_>>()?,
    })
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        args: Args,
    }

    /// A session stands in for such a log, by being given without its replay.
    #[test]
    fn a_log_without_a_replay_is_solved_from_its_streams() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/session-v2.mcap");
        let Command { args } = Command::parse_from(["solve", path, "-o", "out.csv"]);
        let (log, navigation) = (import::open_log(path.as_ref()).unwrap(), Navigation::default());
        let mut sink = Sink::new(&args, &navigation, std::io::sink()).unwrap();
        let fixes = solve(&args, Some(log), None, navigation, &mut sink).unwrap();
        let summary = serde_json::json!(sink.finish(fixes, path).unwrap().0);
        assert_eq!(summary["rows"], 48);
        assert_ne!(fixes, FixCounts::default());
    }
}
