//! Plays a simulated rig's serial sensors into pseudo-terminals, in real time.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::daemon::host_clock;
use crate::sim::wired::Wired;
use crate::time::Monotonic;

pub struct Player {
    rig: Box<dyn Wired>,
    /// The device's end of each line, and the path of the daemon's end.
    lines: Vec<(PtyMaster, String)>,
}

/// The rig plays until this is dropped.
pub struct Playing(#[allow(dead_code, reason = "only its life matters")] Arc<()>);

impl Player {
    pub fn new(rig: Box<dyn Wired>) -> Result<Self> {
        let lines = (0..rig.line_count()).map(|_| open_line()).collect::<Result<_, _>>();
        Ok(Self {
            rig,
            lines: lines.context("cannot make a pseudo-terminal for the simulated sensors")?,
        })
    }

    /// The rig's config, recording into `folder`.
    pub fn config(&self, folder: &Path) -> String {
        let ports: Vec<_> = self.lines.iter().map(|(_, path)| path.as_str()).collect();
        let directory = toml::Value::from(folder.to_string_lossy().as_ref());
        format!(
            "{}\n[recording]\ndirectory = {directory}\nautostart = true\n",
            self.rig.config(&ports)
        )
    }

    pub fn play(mut self, start: Monotonic) -> Result<Playing> {
        let playing = Arc::new(());
        let listeners = Arc::downgrade(&playing);
        let play = move || {
            while listeners.strong_count() > 0 {
                let (index, due) = self.rig.next_due();
                let wait_s = due - host_clock::now().seconds_since(start);
                thread::sleep(Duration::try_from_secs_f64(wait_s).unwrap_or_default());
                // As on a real line, bytes that nobody takes are lost.
                let (line, mut heard) = (&mut self.lines[index].0, [0; 256]);
                let _ = line.write(&self.rig.take(index));
                if let Ok(count) = line.read(&mut heard) {
                    let _ = line.write(&self.rig.answer(index, &heard[..count]));
                }
            }
        };
        thread::Builder::new().name("rig".into()).spawn(play)?;
        Ok(Playing(playing))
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
