//! `navd --demo`: the real daemon on a simulated rig.

mod player;
mod screen;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};
use tokio::time::{MissedTickBehavior, interval};

use super::engine::{Engine, Handle};
use super::{host_clock, open_ports, service};
use crate::bus::Bus;
use crate::config::DEMO_FOLDER;
use crate::pipeline::Setup;
use crate::sim::rig::Rig;
use player::Player;
use screen::Screen;

const SEED: u64 = 1;
const ERRORS_FILE: &str = "simulated-errors.json";

pub async fn run(bus: Option<Bus>, stop: impl Future<Output = ()>) -> Result<()> {
    let (mut rig, player) = (Rig::new(SEED), Player::new()?);
    let folder = prepare_folder(&screen::errors_as_json(&rig))?;
    let directory = toml::Value::from(folder.to_string_lossy().as_ref());
    let config = format!(
        "{}\n[recording]\ndirectory = {directory}\nautostart = true\n",
        Rig::config(player.ports())
    );
    let setup = Setup::parse(config, Vec::new())?;

    let (engine, handle) = Engine::new(&setup)?;
    let _socket = match (service::serve_on_bus(bus.unwrap_or(Bus::Session), &handle).await, bus) {
        (Ok(()), _) => None,
        (Err(error), Some(_)) => return Err(error),
        (Err(_), None) => {
            let socket = service::serve_privately(&handle).await;
            socket
                .inspect_err(|error| tracing::warn!("navctl will not find this demo: {error:#}"))
                .ok()
        }
    };

    let start = host_clock::now();
    let mut screen = Screen::new(&rig, start, folder.join(ERRORS_FILE));
    open_ports(&setup, &handle, Some(rig.mpu(move || host_clock::now().seconds_since(start))))?;
    player.play(rig, start)?;
    tokio::select! {
        closed = engine.run(stop) => closed?,
        () = show(&mut screen, &handle) => {}
    }
    screen.farewell(handle.report.borrow().recording.path.as_deref());
    Ok(())
}

async fn show(screen: &mut Screen, handle: &Handle) {
    let mut seconds = interval(Duration::from_secs(1));
    seconds.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut reports = handle.report.clone();
    let recording = reports
        .wait_for(|report| report.recording.path.is_some() || report.recording.error.is_some());
    screen
        .welcome(recording.await.ok().and_then(|report| report.recording.path.clone()).as_deref());
    loop {
        seconds.tick().await;
        let latest = *handle.solution.borrow();
        latest.inspect(|located| screen.compare(located));
    }
}

/// Makes the folder here, or else among the temporary files, and notes the simulated errors in it.
fn prepare_folder(errors: &str) -> Result<PathBuf> {
    let prepare = |folder: &Path| {
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(folder.join(ERRORS_FILE), errors))
            .map(|()| folder.to_owned())
    };
    let elsewhere = |_| {
        prepare(&tempfile::Builder::new().prefix(DEMO_FOLDER).tempdir_in(env::temp_dir())?.keep())
    };
    prepare(Path::new(DEMO_FOLDER))
        .or_else(elsewhere)
        .context("cannot make a folder for the demo's session")
}
