//! Made-up sensors on pseudo-terminals: a tilted IMU and a receiver, both at rest.
//! They share no code with navd's simulator.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{BaudRate, SetArg, cfgetispeed, cfmakeraw, tcgetattr, tcsetattr};

use super::Sandbox;

pub const IMU_HZ: u64 = 100;
pub const GPS_HZ: u64 = 5;
pub const ROLL_DEG: f64 = 10.0;
pub const PITCH_DEG: f64 = -5.0;
pub const GYRO: [f64; 3] = [0.001, 0.002, 0.003];
/// The most by which a sample differs from its nominal value.
pub const DITHER: f64 = 1e-4;
pub const LAT_DEG: f64 = 48.5;
pub const LON_DEG: f64 = -11.25;
/// Above the ellipsoid: the altitude and the geoid's separation together.
pub const HEIGHT_M: f64 = 547.0;

/// The ports are the links `imu` and `gps`. More keys of `[recording]` may follow.
pub const RIG: &str = r#"
[[sensor]]
name = "imu"
role = "target"
driver = "lines"
port = "imu"
baud = 230400
columns = ["time_us", "gx", "gy", "gz", "ax", "ay", "az"]

[[sensor]]
name = "gps"
role = "gnss"
driver = "gnss"
port = "gps"
baud = 38400

[recording]
directory = "sessions"
"#;

pub fn specific_force() -> [f64; 3] {
    let (roll, pitch) = (ROLL_DEG.to_radians(), PITCH_DEG.to_radians());
    [pitch.sin(), -roll.sin() * pitch.cos(), -roll.cos() * pitch.cos()].map(|part| part * 9.808)
}

/// Dropping it unplugs it.
pub struct Device {
    link: PathBuf,
    heard: Arc<AtomicUsize>,
    player: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Device {
    pub fn both(sandbox: &Sandbox) -> [Self; 2] {
        [Self::imu(sandbox), Self::gps(sandbox)]
    }

    pub fn imu(sandbox: &Sandbox) -> Self {
        Self::plug(sandbox.path("imu"), IMU_HZ, None, imu_line)
    }

    pub fn gps(sandbox: &Sandbox) -> Self {
        Self::plug(sandbox.path("gps"), GPS_HZ, None, gps_epoch)
    }

    pub fn noise(sandbox: &Sandbox, link: &str) -> Self {
        Self::plug(sandbox.path(link), 20, None, noise)
    }

    /// How many bytes have been sent to it.
    pub fn heard(&self) -> usize {
        self.heard.load(Ordering::Relaxed)
    }

    /// With a `baud`, it gives noise while the port is set to another.
    pub fn plug(
        link: PathBuf,
        rate_hz: u64,
        baud: Option<BaudRate>,
        frame: fn(u64) -> Vec<u8>,
    ) -> Self {
        // A copy inherited by another test's child would keep the line up after it is unplugged.
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let master = posix_openpt(flags).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        symlink(ptsname_r(&master).unwrap(), &link).unwrap();
        let (plugged, unplugged) = channel();
        let mut settings = tcgetattr(&master).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&master, SetArg::TCSANOW, &settings).unwrap();
        let heard = Arc::new(AtomicUsize::new(0));
        let count = heard.clone();
        let player = thread::spawn(move || {
            let began = Instant::now();
            for index in 0.. {
                let due = Duration::from_micros(index * 1_000_000 / rate_hz);
                let pause = due.saturating_sub(began.elapsed());
                if unplugged.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
                // As on a wire, what nobody reads is lost.
                let is_tuned =
                    baud.is_none_or(|baud| cfgetispeed(&tcgetattr(&master).unwrap()) == baud);
                let _ = nix::unistd::write(
                    &master,
                    &if is_tuned { frame(index) } else { noise(index) },
                );
                count.fetch_add(
                    nix::unistd::read(&master, &mut [0; 64]).unwrap_or(0),
                    Ordering::Relaxed,
                );
            }
        });
        Self { link, heard, player: Some((plugged, player)) }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // The link goes first, because the terminal's number may at once be given to someone else.
        let _ = fs::remove_file(&self.link);
        if let Some((plugged, player)) = self.player.take() {
            drop(plugged);
            let _ = player.join();
        }
    }
}

pub fn imu_line(index: u64) -> Vec<u8> {
    // A perfectly constant axis would look stuck.
    let dither = 0.9 * DITHER * (index as f64).sin();
    let values = GYRO.into_iter().chain(specific_force());
    let cells: String = values.map(|value| format!(",{:.6}", value + dither)).collect();
    format!("{}{cells}\r\n", index * 1_000_000 / IMU_HZ).into_bytes()
}

pub fn gps_epoch(index: u64) -> Vec<u8> {
    let (seconds, hundredths) = (index / GPS_HZ, index % GPS_HZ * 100 / GPS_HZ);
    let time = format!("09{:02}{:02}.{hundredths:02}", seconds / 60, seconds % 60);
    let place = "4830.0000,N,01115.0000,W";
    let rmc = sentence(&format!("GPRMC,{time},A,{place},0.0,,040326,,,A"));
    let gga = sentence(&format!("GPGGA,{time},{place},1,10,0.8,500.0,M,47.0,M,,"));
    (rmc + &gga).into_bytes()
}

/// What a wrong baud rate looks like.
fn noise(index: u64) -> Vec<u8> {
    let scramble = |at: u64| crc32fast::hash(&at.to_le_bytes()).to_le_bytes();
    (16 * index..16 * (index + 1)).flat_map(scramble).collect()
}

pub fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}
