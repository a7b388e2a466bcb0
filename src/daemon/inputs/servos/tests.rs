//! The daemon's own tasks, with virtual servos behind a pseudo-terminal.

use std::path::Path;

use tokio::time::timeout;

use super::*;
use crate::daemon::demo::player::Player;
use crate::daemon::engine::Engine;
use crate::daemon::handle::Handle;
use crate::daemon::inputs;
use crate::pipeline::Setup;
use crate::pipeline::status::{SensorState, Status};
use crate::sim::wired::{SharedServos, Vehicle};

const INNER: usize = 0;
const OUTER: usize = 1;

struct Ship {
    servos: SharedServos,
    handle: Handle,
}

impl Ship {
    async fn until(&self, what: &str, holds: impl Fn(&Status) -> bool) -> Status {
        let mut reports = self.handle.report.clone();
        let seen =
            timeout(Duration::from_secs(120), reports.wait_for(|it| holds(&it.status))).await;
        let last = || format!("{:?}", self.handle.report.borrow().status);
        seen.unwrap_or_else(|_| panic!("no {what}: {}", last())).unwrap().status.clone()
    }

    async fn until_state(&self, state: &str) -> String {
        let status =
            self.until("such state", |it| serde_json::json!(it.rotary)["state"] == state).await;
        status.rotary.unwrap().reason.unwrap_or_default()
    }

    /// A busy machine can starve the servos into a stall, so they are restarted as needed.
    async fn until_inner_passes(&self, degrees: f64) {
        let turning = async {
            while self.angle_deg(INNER) < degrees {
                self.handle.run_gimbals(true).await.unwrap();
                sleep(Duration::from_millis(50)).await;
            }
        };
        timeout(Duration::from_secs(120), turning).await.unwrap();
    }

    async fn until_off(&self, servo: usize) {
        self.until("release", |_| !self.servos.lock().servos[servo].is_on()).await;
    }

    fn angle_deg(&self, servo: usize) -> f64 {
        self.servos.lock().servos[servo].angle.to_degrees()
    }
}

/// Runs the daemon until `act` is done.
fn sail(servos: &SharedServos, folder: &Path, motors: bool, act: impl AsyncFnOnce(&Ship)) {
    let player = Player::new(Box::new(Vehicle::rotary(1, servos.clone()))).unwrap();
    let config = player.config(folder).replace("motors = true", &format!("motors = {motors}"));
    let setup = Setup::parse(config, Vec::new()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let (engine, handle) = Engine::new(&setup).unwrap();
        let _playing = player.play(host_clock::now()).unwrap();
        let inputs = inputs::start(&setup.config, &handle, None).unwrap();
        let ship = Ship { servos: servos.clone(), handle };
        engine.run(act(&ship)).await.unwrap();
        inputs.close().await;
        let released = async {
            while servos.lock().servos.iter().any(|servo| servo.is_on()) {
                sleep(Duration::from_millis(10)).await;
            }
        };
        timeout(Duration::from_secs(20), released).await.expect("the motors are off at the end");
    });
}

#[test]
fn motors_that_are_not_enabled_are_only_read() {
    let (servos, folder) = (SharedServos::new(), tempfile::tempdir().unwrap());
    servos.lock().servos[OUTER].angle = 0.5;
    sail(&servos, folder.path(), false, async |ship| {
        let refusal = ship.handle.run_gimbals(true).await.unwrap_err();
        assert!(refusal.to_string().contains("motors = true"));
        let status = ship.until("attitude", |it| it.solution.roll_deg.is_some()).await;
        assert!((status.rotary.unwrap().angles_deg.unwrap().outer - 28.65).abs() < 0.1);
    });
    assert_eq!(servos.lock().servos.each_ref().map(|servo| servo.writes), [0, 0]);
}

#[test]
fn a_stall_a_silence_and_an_overload_each_stop_the_motors_and_are_named() {
    let (servos, folder) = (SharedServos::new(), tempfile::tempdir().unwrap());
    sail(&servos, folder.path(), true, async |ship| {
        ship.until_inner_passes(10.0).await;
        servos.lock().servos[INNER].is_jammed = true;
        assert!(ship.until_state("stalled").await.contains("inner"));
        ship.until_off(INNER).await;
        servos.lock().servos[INNER].is_jammed = false;
        ship.until_inner_passes(ship.angle_deg(INNER) + 5.0).await;

        servos.lock().servos[OUTER].is_silent = true;
        let status = ship.until("silence", |it| it.sensors[1].cause.is_some()).await;
        assert!(
            status.sensors[1]
                .cause
                .as_ref()
                .unwrap()
                .contains("outer servo (id 2) does not answer")
        );
        assert!(status.solution.lat_deg.is_some());
        ship.until_off(INNER).await;
        servos.lock().servos[OUTER].is_silent = false;
        ship.until("angles", |it| it.sensors[1].state == SensorState::Streaming).await;
        ship.until_inner_passes(ship.angle_deg(INNER) + 5.0).await;

        servos.lock().servos[OUTER].overload();
        ship.until_state("fault").await;
        ship.until_off(INNER).await;
        ship.until("cause", |it| it.sensors[1].notes.concat().contains("overloaded")).await;
    });
}

#[test]
fn turns_lost_with_the_power_are_put_back_so_that_the_cable_does_not_wind_up() {
    let (servos, folder) = (SharedServos::new(), tempfile::tempdir().unwrap());
    // Stopped beyond half a turn, where a servo that starts afresh reads -160 degrees.
    std::fs::write(folder.path().join("gimbal-angles.toml"), "inner_deg = 170\nouter_deg = 0")
        .unwrap();
    servos.lock().servos[INNER].angle = 200f64.to_radians();
    servos.lock().servos[INNER].cycle_power();
    sail(&servos, folder.path(), true, async |ship| {
        let angles = |it: &Status| it.rotary.as_ref().unwrap().angles_deg;
        let status = ship.until("angles", |it| angles(it).is_some()).await;
        assert!((angles(&status).unwrap().inner - 200.0).abs() < 1.0);
        ship.until("unwinding", |_| ship.angle_deg(INNER) < 100.0).await;
    });
    let saved = Turns::read(folder.path()).last_known().unwrap()[INNER].to_degrees();
    assert!((saved - 140.0).abs() < 45.0 && saved < 160.0, "{saved}");
}
