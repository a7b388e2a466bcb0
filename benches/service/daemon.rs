//! navd on a private bus in a folder of its own, and what can be measured of it from outside.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use mcap::read::{MessageStream, Options};
use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

/// Killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn cpu_s(&self) -> f64 {
        let clock = clock_getcpuclockid(Pid::from_raw(self.0.id().cast_signed()));
        Duration::from(clock.and_then(clock_gettime).expect("a live process")).as_secs_f64()
    }

    /// `VmHWM` is the peak, and `VmRSS` the present.
    pub fn megabytes(&self, key: &str) -> f64 {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.0.id())).expect("a live process");
        let kib = status
            .lines()
            .find(|line| line.starts_with(key))
            .and_then(|line| line.split_whitespace().nth(1));
        kib.and_then(|it| it.parse::<f64>().ok()).expect("a size") * 1024e-6
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Site {
    _bus: Process,
    folder: TempDir,
}

/// A read from a port, and when the pipeline had finished with it.
pub struct Read {
    pub sensor: usize,
    pub bytes: Vec<u8>,
    pub handled: Duration,
}

impl Site {
    pub fn new(config: &str) -> Self {
        let folder = TempDir::new().expect("a folder");
        fs::write(folder.path().join("navd.toml"), config).expect("a config");
        let address = format!("--address=unix:path={}/bus", folder.path().display());
        let bus = Command::new("dbus-daemon")
            .args(["--session", "--nofork", &address])
            .stderr(Stdio::null())
            .spawn();
        let site = Self { _bus: Process(bus.expect("dbus-daemon")), folder };
        while UnixStream::connect(site.path("bus")).is_err() {
            sleep(Duration::from_millis(10));
        }
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `NAVD_BIN` can name a folder with other builds of the programs.
    fn command(&self, built: &str) -> Command {
        let built = Path::new(built);
        let other = std::env::var_os("NAVD_BIN").and_then(|it| fs::canonicalize(it).ok());
        let mut command = Command::new(
            other.zip(built.file_name()).map_or(built.into(), |(it, name)| it.join(name)),
        );
        let address = format!("unix:path={}", self.path("bus").display());
        command
            .current_dir(self.folder.path())
            .env("DBUS_SESSION_BUS_ADDRESS", address)
            .stderr(Stdio::null());
        command
    }

    pub fn start(&self, preload: Option<&Path>) -> Process {
        let mut command = self.command(env!("CARGO_BIN_EXE_navd"));
        command
            .args(["--config", "navd.toml", "--bus", "session"])
            .envs(preload.map(|it| ("LD_PRELOAD", it)));
        let daemon = Process(command.spawn().expect("navd"));
        while self.status()["sensors"][0]["state"].is_null() {
            sleep(Duration::from_millis(20));
        }
        daemon
    }

    /// `Null` if it fails.
    pub fn navctl(&self, args: &[&str]) -> Value {
        let output = self.command(env!("CARGO_BIN_EXE_navctl")).args(args).arg("--json").output();
        serde_json::from_slice(&output.expect("navctl").stdout).unwrap_or_default()
    }

    pub fn status(&self) -> Value {
        self.navctl(&["status", "--bus", "session"])
    }
}

/// As far as the session goes, by the MCAP crate's own reader.
pub fn reads(session: &str) -> Vec<Read> {
    const BYTES: u8 = 1;
    let file = fs::read(session).expect("a session");
    let messages = MessageStream::new_with_options(&file, Options::IgnoreEndMagic.into());
    let messages = messages.expect("MCAP").map_while(Result::ok);
    let events = messages.filter(|it| it.channel.topic == "/navd/events" && it.data[4] == BYTES);
    let read = |it: mcap::Message| Read {
        sensor: it.data[5].into(),
        bytes: it.data[12..].to_vec(),
        handled: Duration::from_nanos(it.publish_time),
    };
    events.map(read).collect()
}
