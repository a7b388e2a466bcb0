//! Plays the simulated rig's serial sensors into pseudo-terminals, in real time.

use std::io::{Read, Write};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::daemon::host_clock;
use crate::sim::rig::{REFERENCE, Rig};
use crate::time::Monotonic;

pub struct Player {
    /// The device's end of each line, and the path of the daemon's end.
    lines: [(PtyMaster, String); 3],
}

impl Player {
    pub fn new() -> Result<Self> {
        let line =
            || open_line().context("cannot make a pseudo-terminal for the simulated sensors");
        Ok(Self { lines: [line()?, line()?, line()?] })
    }

    pub fn ports(&self) -> [&str; 3] {
        self.lines.each_ref().map(|(_, path)| path.as_str())
    }

    /// Plays until the program ends.
    pub fn play(mut self, mut rig: Rig, start: Monotonic) -> Result<()> {
        let play = move || {
            loop {
                let (sensor, due) = rig.next_due();
                let wait_s = due - host_clock::now().seconds_since(start);
                thread::sleep(Duration::try_from_secs_f64(wait_s).unwrap_or_default());
                // As on a real line, bytes that nobody takes are lost.
                let line = &mut self.lines[sensor].0;
                let _ = line.write(&rig.take(sensor));
                if sensor == REFERENCE {
                    let mut commands = [0; 64];
                    let count = line.read(&mut commands).unwrap_or(0);
                    let replies: Vec<u8> = commands[..count]
                        .iter()
                        .flat_map(|&byte| rig.crossbow.command(byte))
                        .collect();
                    let _ = line.write(&replies);
                }
            }
        };
        thread::Builder::new().name("rig".into()).spawn(play)?;
        Ok(())
    }
}

fn open_line() -> nix::Result<(PtyMaster, String)> {
    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK)?;
    grantpt(&master)?;
    unlockpt(&master)?;
    let mut settings = tcgetattr(&master)?;
    cfmakeraw(&mut settings);
    tcsetattr(&master, SetArg::TCSANOW, &settings)?;
    let path = ptsname_r(&master)?;
    Ok((master, path))
}
