//! The `navd` program: tasks that own the ports, the pipeline, the disk and the bus.

mod calibrations;
mod demo;
mod engine;
mod gnss_fallback;
mod handle;
mod host_clock;
mod inputs;
mod journal;
mod outputs;
mod recording;
mod supervisor;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use crate::bus::Bus;
use crate::pipeline::Setup;
use engine::Engine;
use outputs::BusChoice;

/// Lines up inertial sensors and GNSS in time, fuses them, publishes the result on D-Bus and records it.
#[derive(Parser)]
#[command(name = "navd", version)]
struct Args {
    /// The rig's config file
    #[arg(long, value_name = "FILE", default_value = crate::config::DEFAULT_PATH, conflicts_with = "demo")]
    config: PathBuf,
    /// The bus to serve on [default: system; for the demo, session, or else a private socket]
    #[arg(long, value_enum)]
    bus: Option<Bus>,
    /// Run on simulated sensors, and record into ./navd-demo [default: rig]
    #[arg(long, value_enum, value_name = "MODE", num_args = 0..=1, default_missing_value = "rig")]
    demo: Option<demo::Demo>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse_duration)]
    duration: Option<Duration>,
}

fn parse_duration(text: &str) -> Result<Duration> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .context("give a number of seconds")
}

pub(crate) fn command() -> clap::Command {
    <Args as clap::CommandFactory>::command()
}

/// Runs `navd` with these arguments, the program's name first.
pub fn navd(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    crate::program::run(args, |args: Args| {
        crate::program::log_to_stderr(if args.demo.is_some() {
            tracing::Level::WARN
        } else {
            tracing::Level::INFO
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            let stop = stop_request(args.duration)?;
            match args.demo {
                Some(demo) => demo::run(demo, args.bus, stop).await,
                None => run(&args, stop).await,
            }
        })
    })
}

async fn run(args: &Args, stop: impl Future<Output = ()> + Send + 'static) -> Result<()> {
    ensure!(
        args.config.exists(),
        "there is no config at {}; give one with --config, or try `navd --demo`",
        args.config.display()
    );
    let setup = Setup::read(&args.config)?;
    ensure!(
        setup.config.sensors().next().is_some(),
        "{}: no [[sensor]] is listed",
        args.config.display()
    );
    let (engine, handle) = Engine::new(&setup)?;
    // The outputs come first: a second daemon then fails on the bus's name, before it has touched
    // the ports or the recordings.
    let bus = BusChoice::Only(args.bus.unwrap_or(Bus::System));
    let _outputs = outputs::start(&setup.config, &handle, bus).await?;
    let inputs = inputs::start(&setup.config, &handle, None)?;
    let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
    // The engine runs as a task, because waking the runtime's main future costs an extra system
    // call at every event.
    let closed = tokio::spawn(engine.run(stop)).await?;
    inputs.close().await;
    closed
}

/// A future that ends at SIGTERM, at SIGINT, or after the given time. The handlers are installed at
/// once, so that an early signal is not missed.
fn stop_request(after: Option<Duration>) -> Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = tokio::time::sleep(after.unwrap_or_default()), if after.is_some() => {}
        }
    })
}
