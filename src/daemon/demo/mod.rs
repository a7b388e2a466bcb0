//! `navd --demo`: the real daemon on a simulated rig.

pub(super) mod player;
mod screen;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};
use tokio::time::{MissedTickBehavior, interval};

use super::engine::Engine;
use super::handle::Handle;
use super::outputs::{self, BusChoice};
use super::{host_clock, inputs};
use crate::bus::Bus;
use crate::config::DEMO_FOLDER;
use crate::export::whole_file::write_text;
use crate::pipeline::Setup;
use crate::sim::rig::Rig;
use crate::sim::wired::{SharedServos, Vehicle, Wired};
use player::Player;
use screen::Screen;

const SEED: u64 = 1;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Demo {
    /// Two IMUs, a GPS and an MPU-9150, turned by hand
    Rig,
    /// A MEMS IMU is aligned to a fibre-optic one in a car
    Transfer,
    /// An aircraft navigates on six accelerometers
    GyroFree,
    /// An IMU turns in gimbals on a rolling ship
    Rotary,
    /// A car with wheel speed and a barometer finds its lever arm, and loses its fixes
    Car,
    /// A boat with a speed log heaves in waves and a current
    Boat,
}

pub async fn run(demo: Demo, bus: Option<Bus>, stop: impl Future<Output = ()>) -> Result<()> {
    let (folder, start) = (prepare_folder()?, host_clock::now());
    let vehicle = match demo {
        Demo::Rig => None,
        Demo::Transfer => Some(Vehicle::transfer(SEED)),
        Demo::GyroFree => Some(Vehicle::gyro_free(SEED)),
        Demo::Rotary => Some(Vehicle::rotary(SEED, SharedServos::new())),
        Demo::Car => Some(Vehicle::car(SEED)),
        Demo::Boat => Some(Vehicle::boat(SEED)),
    };
    let (mut screen, mpu, rig): (_, _, Box<dyn Wired>) = match vehicle {
        Some(vehicle) => (Screen::of_vehicle(&vehicle, start, &folder), None, Box::new(vehicle)),
        None => {
            let (mut rig, errors) = (Rig::new(SEED), folder.join(screen::ERRORS_FILE));
            write_text(&errors, &[], &screen::errors_as_json(&rig))?;
            let mpu = rig.mpu(move || host_clock::now().seconds_since(start));
            (Screen::of_rig(&rig, start, &folder), Some(mpu), Box::new(rig))
        }
    };
    let player = Player::new(rig)?;
    let setup = Setup::parse(player.config(&folder), Vec::new())?;

    let (engine, handle) = Engine::new(&setup)?;
    let bus = bus.map_or(BusChoice::SessionOrPrivateSocket, BusChoice::Only);
    let _outputs = outputs::start(&setup.config, &handle, bus).await?;

    let _playing = player.play(start)?;
    let inputs = inputs::start(&setup.config, &handle, mpu)?;
    tokio::select! {
        closed = engine.run(stop) => closed?,
        () = show(&mut screen, &handle) => {}
    }
    inputs.close().await;
    screen.farewell(&handle.report.borrow());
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
        latest.inspect(|published| screen.compare(published, &handle.report.borrow().status));
    }
}

/// Makes the demo's folder in the working directory, or among the temporary files if that is
/// read-only.
fn prepare_folder() -> Result<PathBuf> {
    let prepare = |folder: &Path| {
        fs::create_dir_all(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .map(|_| folder.to_owned())
    };
    let elsewhere = |_| {
        prepare(&tempfile::Builder::new().prefix(DEMO_FOLDER).tempdir_in(env::temp_dir())?.keep())
    };
    prepare(Path::new(DEMO_FOLDER))
        .or_else(elsewhere)
        .context("cannot make a folder for the demo's session")
}
