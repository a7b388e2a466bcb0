//! The `navd` program: tasks that own the ports, the pipeline, the disk and the bus.

mod calibrations;
mod demo;
mod disk;
mod engine;
mod fallback;
mod host_clock;
mod i2c;
mod interface;
mod journal;
mod low_latency;
mod nmea;
mod pps;
mod recorder;
mod reserve;
mod serial;
mod service;
mod servos;
mod session_file;
mod supervisor;
mod transport;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use navd_drivers::Link;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;

use crate::bus::Bus;
use crate::pipeline::Setup;
use crate::sim::devices::mpu9150::VirtualMpu;
use engine::{Engine, Handle};
use serial::Opener;
use servos::ServoTask;
use transport::Transport;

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
    // The name comes first, so that a second daemon leaves the ports and the recordings alone.
    service::serve_on_bus(args.bus.unwrap_or(Bus::System), &handle).await?;
    nmea::serve(&setup.config.nmea, &handle).await?;
    let ports = open_ports(&setup, &handle, None)?;
    setup.config.pps.iter().try_for_each(|pps| pps::spawn(pps.clone(), handle.clone()))?;
    let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
    // As a task, it is woken without the further system call that the runtime's main future costs.
    let closed = tokio::spawn(engine.run(stop)).await?;
    ports.close().await;
    closed
}

/// The tasks that have something to finish when the daemon stops.
struct Ports(Vec<JoinHandle<()>>);

impl Ports {
    async fn close(self) {
        for task in self.0 {
            let _ = tokio::time::timeout(Duration::from_secs(2), task).await;
        }
    }
}

/// Starts a task for each sensor. An I2C sensor is looked for on `virtual_chip`, if there is one.
fn open_ports(setup: &Setup, handle: &Handle, virtual_chip: Option<VirtualMpu>) -> Result<Ports> {
    let mut ports = Ports(Vec::new());
    for (index, sensor) in setup.config.sensors().enumerate() {
        let (decoder, port, path) = (sensor.decoder()?, handle.port(index), sensor.port.clone());
        let transport = Transport::new(sensor, decoder.link().default_baud());
        match (decoder.link(), virtual_chip.clone()) {
            (Link::Serial { .. } | Link::Server(_), _) => {
                tokio::spawn(serial::run(Opener::new(transport, port), decoder));
            }
            (Link::Servos(servos), _) => {
                let task = ServoTask::new(*servos, &setup.config, handle.gimbal_command.clone());
                ports.0.push(tokio::spawn(task.run(Opener::new(transport, port))));
            }
            (Link::I2c(settings), Some(chip)) => {
                i2c::spawn(path, move |_| Ok(chip.clone()), settings, port)?
            }
            (Link::I2c(settings), None) => i2c::spawn(path, i2c::open_bus, settings, port)?,
            _ => bail!("the driver `{}` needs a kind of port that navd lacks", sensor.driver),
        }
    }
    Ok(ports)
}

/// Listens from now on, so that an early signal is not missed.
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
