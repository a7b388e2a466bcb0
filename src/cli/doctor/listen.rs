//! Listens to a serial port at one baud rate after another, or to a TCP server.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

use navd_drivers::Link;
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{self, BaudRate, ControlFlags, FlushArg, SetArg, Termios};

use super::identify::{Heard, identify};
use super::problem::Problem;
use super::system::System;
use crate::config::Sensor;

/// The baud rates to try, the commonest first.
const BAUDS: [(u32, BaudRate); 12] = [
    (115_200, BaudRate::B115200),
    (9600, BaudRate::B9600),
    (38_400, BaudRate::B38400),
    (230_400, BaudRate::B230400),
    (921_600, BaudRate::B921600),
    (57_600, BaudRate::B57600),
    (460_800, BaudRate::B460800),
    (4800, BaudRate::B4800),
    (19_200, BaudRate::B19200),
    (500_000, BaudRate::B500000),
    (1_000_000, BaudRate::B1000000),
    (576_000, BaudRate::B576000),
];
/// How long each baud rate is listened to. It covers a whole epoch of a 1 Hz receiver.
const GLANCE: Duration = Duration::from_millis(1200);
/// The first rate is given this long, because an Arduino restarts when its port is opened.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);
/// A device that has been recognised is listened to for this long, to measure its rate.
const LONGER_LOOK: Duration = Duration::from_secs(2);
const MOST_BYTES: usize = 256 * 1024;

/// An open serial port, which gets its earlier settings back when this is dropped.
struct Line(File, Termios);

impl Drop for Line {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(&self.0, SetArg::TCSANOW, &self.1);
    }
}

impl Line {
    fn open(port: &str) -> io::Result<Self> {
        let flags = OFlag::O_NOCTTY | OFlag::O_NONBLOCK;
        let file = OpenOptions::new().read(true).custom_flags(flags.bits()).open(port)?;
        let mut settings = termios::tcgetattr(&file)?;
        // An echo would write to the device, so it is left off even when the settings are put back.
        termios::cfmakeraw(&mut settings);
        settings.input_flags.remove(termios::InputFlags::IXOFF);
        termios::tcsetattr(&file, SetArg::TCSANOW, &settings)?;
        Ok(Self(file, settings))
    }

    fn tune(&self, baud: BaudRate) -> nix::Result<()> {
        let mut settings = self.1.clone();
        settings.control_flags.insert(ControlFlags::CLOCAL | ControlFlags::CREAD);
        settings.control_flags.remove(ControlFlags::CRTSCTS | ControlFlags::CSTOPB);
        termios::cfsetspeed(&mut settings, baud)?;
        termios::tcsetattr(&self.0, SetArg::TCSANOW, &settings)?;
        termios::tcflush(&self.0, FlushArg::TCIFLUSH)
    }
}

/// Returns the bytes that come within `time`, and how long they took.
fn gather(mut source: impl Read + AsFd, time: Duration) -> io::Result<(Vec<u8>, f64)> {
    let (began, mut bytes, mut buffer) = (Instant::now(), Vec::new(), [0; 4096]);
    while began.elapsed() < time && bytes.len() < MOST_BYTES {
        if poll(&mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)], 20u8)? == 0 {
            continue;
        }
        match source.read(&mut buffer) {
            Ok(0) if bytes.is_empty() => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(0) => break,
            Ok(count) => bytes.extend(&buffer[..count]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok((bytes, began.elapsed().as_secs_f64()))
}

pub fn to_port(system: &System, port: &str, sensor: Option<&Sensor>) -> Result<Heard, Problem> {
    let line = Line::open(port).map_err(|error| system.cannot_open(port, &error))?;
    let hung_up = |error| Problem::new(format!("the line failed ({error})"), "check its plug");
    let link = sensor.and_then(|it| it.decoder().ok()).map(|decoder| decoder.link());
    let configured = sensor.and_then(|it| it.baud).or(link.as_ref().and_then(Link::default_baud));
    let mut bauds = BAUDS;
    bauds.sort_by_key(|(baud, _)| Some(*baud) != configured);
    let mut has_spoken = false;
    for (tried, (baud, code)) in bauds.into_iter().enumerate() {
        // A device gives some bytes even at a wrong baud rate, unless that is far too fast or too
        // slow.
        if tried == 3 && !has_spoken {
            break;
        }
        if line.tune(code).is_err() {
            continue;
        }
        let (mut bytes, mut seconds) = gather(&line.0, GLANCE).map_err(hung_up)?;
        if tried == 0 && identify(&bytes, seconds, sensor).is_none() {
            (bytes, seconds) = gather(&line.0, FIRST_PATIENCE - GLANCE).map_err(hung_up)?;
        }
        has_spoken |= !bytes.is_empty();
        let is_text = !bytes.is_empty() && bytes.is_ascii() && bytes.contains(&b'\n');
        let glimpsed = identify(&bytes, seconds, sensor);
        if glimpsed.is_some() || is_text {
            (bytes, seconds) = gather(&line.0, LONGER_LOOK).map_err(hung_up)?;
            if let Some(heard) = identify(&bytes, seconds, sensor).or(glimpsed) {
                return Ok(Heard { baud: Some(baud), ..heard });
            }
            if is_text && !bytes.is_empty() {
                return Err(unknown(&bytes, &format!(" at {baud} baud")));
            }
        }
    }
    let waits_to_be_asked = matches!(
        link,
        Some(Link::Servos(_) | Link::Polled(_) | Link::Serial { handshake: Some(_), .. })
    );
    Err(match (has_spoken, waits_to_be_asked) {
        (true, _) => Problem::new(
            "bytes arrive, but no driver reads them at any common baud rate",
            "check the voltage levels and the ground wire; a packet of your own needs the driver `frames`",
        ),
        (false, true) => Problem::new(
            "nothing arrives, but this device speaks only when asked, and doctor never writes",
            "start navd, and see `navctl status`",
        ),
        (false, false) => Problem::new(
            "nothing arrives",
            "check the power, and that the device's TX goes to RX; a Crossbow or a servo speaks only once navd asks",
        ),
    })
}

pub fn to_server(address: &str, sensor: Option<&Sensor>) -> Result<Heard, Problem> {
    let connect = || {
        let mut attempts =
            address.to_socket_addrs()?.map(|it| TcpStream::connect_timeout(&it, LONGER_LOOK));
        let first = attempts.next().unwrap_or(Err(ErrorKind::NotFound.into()));
        gather(first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))?, FIRST_PATIENCE)
    };
    let (bytes, seconds) = connect().map_err(|error| {
        Problem::new(
            format!("cannot listen to it ({error})"),
            "check the address, and that its server runs",
        )
    })?;
    if bytes.is_empty() {
        return Err(Problem::new("the server sends nothing", "check the device behind it"));
    }
    identify(&bytes, seconds, sensor).ok_or_else(|| unknown(&bytes, ""))
}

fn unknown(bytes: &[u8], setting: &str) -> Problem {
    let line =
        bytes.split(|&byte| byte == b'\n').nth(1).filter(|it| !it.is_empty()).unwrap_or(bytes);
    Problem::new(
        format!(
            "no driver reads what arrives{setting}: \"{}\"",
            line[..line.len().min(48)].escape_ascii()
        ),
        "make the device print a line of numbers for each sample, or describe its packet to the driver `frames`",
    )
}
