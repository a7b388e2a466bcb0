//! `navctl calibrate reference --live`: records, says how to turn, and stops when that is enough.
//!
//! It follows the session that the daemon is writing, so its result can be had again from the file.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::imu_pair::{Pair, PairNames};
use crate::bus::client::Client;
use crate::calibration::reference::{Coverage, Options, ReferenceFit, against_reference};
use crate::calibration::{AXES, Triad};
use crate::cli::bus_arg::BusArg;
use crate::cli::imu_input::Source;
use crate::import::LoggedSensor;
use crate::pipeline::status::SensorState;
use crate::report::wrapped;
use crate::session::imu_samples::SampleCollector;
use crate::session::replay::{Replay, ReplayStep};
use crate::time::Monotonic;

/// The pause between one fit and the next.
const REFRESH: Duration = Duration::from_secs(1);
/// The run does not stop before this many seconds of motion, because sigmas from less rest on too
/// few independent stretches.
const MIN_MOVING_S: f64 = 20.0;
/// No fit is tried before this many seconds of motion, as it would only fail.
const MOVING_S_BEFORE_FITTING: f64 = 5.0;
/// The accelerometer's goal is this many times looser, because its matrix is harder to find than
/// the gyro's.
const ACCEL_GOAL_FACTOR: f64 = 3.0;
/// The run fails if a sensor gives nothing, or the session does not grow, for this many seconds.
const PATIENCE_S: f64 = 15.0;
const BAR_WIDTH: usize = 12;

#[derive(clap::Args)]
#[command(next_help_heading = "Guided run")]
pub struct Guide {
    /// Record from the running daemon, say how to turn the rig, and stop when that is enough
    #[arg(long, conflicts_with_all = ["session", "method"])]
    pub live: bool,
    /// Stop at this sigma of the gyro's matrix, and three times it for the accelerometer's
    #[arg(long, value_name = "PPM", default_value_t = 100, requires = "live")]
    goal_ppm: u32,
    /// Stop after this long in any case
    #[arg(long, value_name = "SECONDS", default_value_t = 300, requires = "live",
        value_parser = clap::value_parser!(u32).range(1..=3600))]
    max_seconds: u32,
    #[command(flatten)]
    bus: BusArg,
}

pub fn record(names: PairNames, guide: &Guide, options: Options) -> Result<(Source, Pair)> {
    let daemon = guide.bus.connect()?;
    let mut interrupt = daemon.interrupt()?;
    // A recording that is already running is followed, and left running.
    let recording = daemon.report()?.recording;
    let ours = !recording.active;
    let path = if ours { Some(daemon.start_recording("")?) } else { recording.path };
    let path = PathBuf::from(path.context("the daemon cannot record")?);
    let outcome = (|| {
        let mut run = Run::begin(&daemon, names, path)?;
        let mut screen = Screen::default();
        loop {
            let (seconds, pair) = run.advance(&daemon)?;
            let coverage = Coverage::of(&pair[0]);
            let fit = (coverage.moving_s > MOVING_S_BEFORE_FITTING)
                .then(|| against_reference(&pair[0], &pair[1], options));
            screen.show(seconds, &coverage, fit.as_ref(), guide);
            let enough = coverage.moving_s > MIN_MOVING_S
                && fit.is_some_and(|fit| fit.is_ok_and(|fit| guide.is_met_by(&fit)));
            if enough {
                return Ok((run.source, pair));
            }
            if seconds > f64::from(guide.max_seconds) || interrupt.comes_within(REFRESH) {
                tracing::warn!("stopped after {seconds:.0} s, before the goal was met");
                return Ok((run.source, pair));
            }
        }
    })();
    if ours && let Err(error) = daemon.stop_recording() {
        tracing::warn!("cannot stop the recording: {error:#}");
    }
    outcome
}

impl Guide {
    fn goals(&self, fit: &ReferenceFit) -> Vec<(&'static str, f64, f64)> {
        let (goal, ppm) = (f64::from(self.goal_ppm), |triad: &Triad| triad.matrix_sd.max() * 1e6);
        let accel =
            fit.accel.as_ref().map(|it| ("accelerometer", ppm(it), goal * ACCEL_GOAL_FACTOR));
        [("gyro", ppm(&fit.gyro), goal)].into_iter().chain(accel).collect()
    }

    fn is_met_by(&self, fit: &ReferenceFit) -> bool {
        fit.undetermined.is_empty() && self.goals(fit).iter().all(|(_, sigma, goal)| sigma <= goal)
    }
}

/// The two streams since the run began.
struct Run {
    source: Source,
    began: Monotonic,
    file: (PathBuf, Replay),
    streams: [SampleCollector; 2],
    /// The names of the pair.
    names: [String; 2],
}

impl Run {
    fn begin(daemon: &Client, names: PairNames, path: PathBuf) -> Result<Self> {
        let report = daemon.report()?;
        let began = Monotonic(report.status.clock.monotonic_ns.try_into()?);
        let replay = open_when_written(daemon, &path, began)?;
        let (source, wanted) =
            names.choose(&path, &LoggedSensor::all_of(&replay.setup().config))?;
        let names = wanted.map(|it| report.status.sensors[it.sensor()].name.clone());
        let streams = wanted.map(SampleCollector::new);
        Ok(Self { source, began, file: (path, replay), streams, names })
    }

    /// Reads what the daemon has written since the last call. Returns the seconds since the run
    /// began, and both IMUs' samples.
    fn advance(&mut self, daemon: &Client) -> Result<(f64, Pair)> {
        let report = daemon.report()?;
        let now = Monotonic(report.status.clock.monotonic_ns.try_into()?);
        ensure!(report.recording.active, "the recording was stopped");
        self.read()?;
        // The daemon begins a new file every hour.
        if let Some(path) = report.recording.path.map(PathBuf::from).filter(|it| *it != self.file.0)
        {
            self.file = (path.clone(), open_when_written(daemon, &path, now)?);
            self.source.files.push(path);
            self.read()?;
        }
        let pair = self.streams.clone().map(SampleCollector::finish);
        for (name, samples) in self.names.iter().zip(&pair) {
            let latest = samples.last().map_or(self.began, |sample| sample.time);
            if now.seconds_since(latest) > PATIENCE_S {
                let sensor = report.status.sensors.iter().find(|it| it.name == *name);
                let cause = sensor.filter(|it| it.state != SensorState::Streaming);
                let cause = cause.and_then(|it| it.cause.clone()).or(report.recording.error);
                bail!("nothing comes from {name}: {}", cause.unwrap_or("the disk is stuck".into()));
            }
        }
        Ok((now.seconds_since(self.began), pair))
    }

    fn read(&mut self) -> Result<()> {
        self.file.1.run(|_, step| {
            if matches!(step, ReplayStep::Event(event, _) if event.time >= self.began) {
                self.streams.iter_mut().for_each(|stream| stream.take(&step));
            }
            Ok(())
        })
    }
}

/// Opens a session, retrying while it is empty, as a new one is until its first flush.
fn open_when_written(daemon: &Client, path: &Path, from: Monotonic) -> Result<Replay> {
    for _ in 0..PATIENCE_S as u32 * 4 {
        match Replay::open(path) {
            Ok(replay) => return replay.following(from),
            Err(_) if std::fs::File::open(path).is_ok() => daemon.idle(REFRESH / 4),
            Err(error) => return Err(error),
        }
    }
    Replay::open(path)?.following(from)
}

/// The progress display. It is redrawn in place on a terminal, and elsewhere printed only when the
/// advice changes.
#[derive(Default)]
struct Screen {
    lines: usize,
    advice: String,
}

impl Screen {
    fn show(
        &mut self,
        seconds: f64,
        coverage: &Coverage,
        fit: Option<&Result<ReferenceFit>>,
        guide: &Guide,
    ) {
        let mut text = format!("{seconds:.0} s. Turn the rig by hand; Ctrl-C stops early.\n\n ");
        let columns = &Coverage::COLUMNS[..coverage.cells(0).len()];
        text.extend(columns.iter().map(|title| format!("   {title:BAR_WIDTH$} ")));
        for (axis, name) in AXES.into_iter().enumerate() {
            text += &format!("\n{name}");
            for (_, share) in coverage.cells(axis) {
                let bar = "#".repeat((share.min(1.0) * BAR_WIDTH as f64) as usize);
                text += &format!("  [{bar:BAR_WIDTH$}]");
            }
        }
        let mut advice = coverage.advice();
        let so_far = match fit {
            None => "too little motion to fit".into(),
            Some(Err(error)) => format!("{error:#}"),
            Some(Ok(fit)) => {
                if let Some(lacking) = fit.undetermined.first().filter(|_| coverage.is_complete()) {
                    advice.clone_from(lacking);
                }
                let goals = guide.goals(fit).into_iter();
                let goals = goals
                    .map(|(name, sigma, goal)| format!("{name} ±{sigma:.0} ppm (goal {goal})"));
                goals.collect::<Vec<_>>().join(", ")
            }
        };
        text += &format!("\n\n{}{}\n", wrapped("So far: ", &so_far), wrapped("Next:   ", &advice));

        if io::stderr().is_terminal() {
            let back =
                if self.lines > 0 { format!("\x1b[{}F\x1b[J", self.lines) } else { String::new() };
            let _ = write!(io::stderr(), "{back}{text}");
        } else if advice != self.advice {
            let _ = write!(io::stderr(), "{text}");
        }
        (self.lines, self.advice) = (text.lines().count(), advice);
    }
}
