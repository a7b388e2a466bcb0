//! A car on a winding road, as three IMUs and a receiver tell it through pseudo-terminals.

use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use nix::time::{ClockId, clock_gettime};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub const NAMES: [&str; 4] = ["fog", "mems", "aux", "gps"];
pub const KVH_BYTES: usize = 40;
const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
const SPEED: f64 = 15.0;

/// The daemon's own clock.
pub fn now() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).expect("a monotonic clock").into()
}

pub fn plug(link: &Path) -> PtyMaster {
    let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
    let open = || {
        let master = posix_openpt(flags)?;
        grantpt(&master).and_then(|()| unlockpt(&master))?;
        let mut settings = tcgetattr(&master)?;
        cfmakeraw(&mut settings);
        tcsetattr(&master, SetArg::TCSANOW, &settings)?;
        let _ = std::fs::remove_file(link);
        symlink(ptsname_r(&master)?, link)?;
        anyhow::Ok(master)
    };
    open().expect("a pseudo-terminal")
}

/// The number of a reference packet, from its stamp.
pub fn packet_number(packet: &[u8], hertz: u64) -> usize {
    let microseconds = u32::from_be_bytes(packet[28..32].try_into().expect("four bytes"));
    (u64::from(microseconds) * hertz / 1_000_000) as usize
}

pub struct Car {
    /// Of each sensor; the reference's is a multiple of the others'.
    pub hertz: [u64; 4],
    step: u64,
    place: [f64; 2],
    random: StdRng,
}

impl Car {
    pub fn new(hertz: [u64; 4]) -> Self {
        Self { hertz, step: 0, place: [0.0; 2], random: StdRng::seed_from_u64(1) }
    }

    pub fn config(&self) -> String {
        let columns = "baud = 230400\ncolumns = ['time_us', 'gx', 'gy', 'gz', 'ax', 'ay', 'az']";
        let kvh =
            format!("rate_hz = {}\ngyro_unit = 'rad/s'\naxes = ['x', 'y', 'z']", self.hertz[0]);
        let kinds = [
            ("reference", "kvh", &*kvh),
            ("target", "lines", columns),
            ("aux", "lines", columns),
            ("gnss", "gnss", "baud = 115200"),
        ];
        let entry = |(name, (role, driver, keys))| {
            format!(
                "[[sensor]]\nname = '{name}'\nrole = '{role}'\ndriver = '{driver}'\nport = '{name}'\n{keys}\n"
            )
        };
        NAMES.into_iter().zip(kinds).map(entry).collect::<String>()
            + "[recording]\ndirectory = 'sessions'\nautostart = true\n"
    }

    /// What each sensor sends at the reference's next sample; nothing, if it is not its turn.
    pub fn next_messages(&mut self) -> [Vec<u8>; 4] {
        let (step, hertz) = (self.step, self.hertz[0]);
        let (t, microseconds) = (step as f64 / hertz as f64, (step * 1_000_000 / hertz) as u32);
        let (heading, turn) = (0.05 * t + 0.4 * (0.3 * t).sin(), 0.05 + 0.12 * (0.3 * t).cos());
        let messages = [0, 1, 2, 3].map(|sensor| {
            let mut noisy =
                |value: f64, spread: f64| value + self.random.random_range(-spread..spread);
            if !step.is_multiple_of(hertz / self.hertz[sensor]) {
                return Vec::new();
            }
            let gyro = [5e-5 * heading.cos(), -5e-5 * heading.sin(), turn - 5e-5]
                .map(|it| noisy(it, 1e-3));
            let accel = [0.0, SPEED * turn, -9.808].map(|it| noisy(it, 0.03));
            match sensor {
                0 => {
                    let values = gyro.into_iter().chain(accel.map(|it| it / 9.80665));
                    let mut packet = vec![0xFE, 0x81, 0xFF, 0x56];
                    packet.extend(values.flat_map(|it| (it as f32).to_be_bytes()));
                    packet.extend(microseconds.to_be_bytes().into_iter().chain([
                        0x77,
                        step as u8 & 0x7F,
                        0,
                        25,
                    ]));
                    packet.extend(CRC.checksum(&packet).to_be_bytes());
                    packet
                }
                3 => epoch(t, self.place.map(|it| noisy(it, 1.0)), heading),
                _ => {
                    let cells: String =
                        gyro.iter().chain(&accel).map(|it| format!(",{it:.5}")).collect();
                    format!("{microseconds}{cells}\r\n").into_bytes()
                }
            }
        });
        self.place[0] += SPEED * heading.cos() / hertz as f64;
        self.place[1] += SPEED * heading.sin() / hertz as f64;
        self.step += 1;
        messages
    }
}

fn epoch(t: f64, [north, east]: [f64; 2], heading: f64) -> Vec<u8> {
    let hundredths = (t * 100.0).round() as u64;
    let (day, seconds) = (4 + hundredths / 8_640_000, hundredths / 100 % 86_400);
    let time = format!(
        "{:02}{:02}{:02}.{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        hundredths % 100
    );
    let place = format!("48{:09.6},N,011{:09.6},E", 30.0 + north / 1853.4, 30.0 + east / 1231.6);
    let (knots, course) = (SPEED * 3600.0 / 1852.0, heading.to_degrees().rem_euclid(360.0));
    let bodies = [
        format!("GPRMC,{time},A,{place},{knots:.3},{course:.2},{day:02}0326,,,A"),
        format!("GPGGA,{time},{place},1,10,0.8,500.0,M,47.0,M,,"),
    ];
    let sentence =
        |body: &String| format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte));
    bodies.iter().map(sentence).collect::<String>().into_bytes()
}
