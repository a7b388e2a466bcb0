//! The task that carries out the pipeline's gimbal commands, and polls the servos for their angles.
//!
//! As a safeguard it enforces the travel and rate limits again. It writes to no register unless the
//! config enables the motors.

#[cfg(test)]
mod tests;
mod turns;

use std::io;
use std::time::Duration;

use navd_drivers::{ServoError, ServoLine, Servos};
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::serial::{Opener, Port};
use crate::config::{Config, Rotary};
use crate::daemon::host_clock;
use crate::measurement::{GimbalCommand, Gimbals};
use crate::pipeline::PortEvent;
use crate::time::Monotonic;
use turns::Turns;

/// The period at which the servos are driven and asked for their angles.
const POLL_EVERY: Duration = Duration::from_millis(20);
/// The servos' health is read once in this many polls, which leaves the line mostly to the angles.
const POLLS_PER_CHECK: u64 = 10;
/// How long a reply may take. It exceeds a USB adapter's latency timer plus the longest reply at
/// 9600 baud.
const REPLY_WAIT: Duration = Duration::from_millis(100);
/// This many polls in a row may go unanswered without a fault, because one damaged packet loses a
/// poll.
const MOST_MISSES: u32 = 2;
/// The pause before servos that have failed are set up again.
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// A command older than this many seconds means that the pipeline has hung, so the motors are
/// released.
const STALE_AFTER_S: f64 = 0.5;

pub type Commands = watch::Receiver<(Monotonic, GimbalCommand)>;

pub struct ServoTask {
    servos: Servos,
    commands: Commands,
    /// The limits of travel and rate. `None` if the config does not let the motors move.
    limits: Option<Rotary>,
    turns: Turns,
}

impl ServoTask {
    pub fn new(servos: Servos, config: &Config, commands: Commands) -> Self {
        let limits = config.rotary.clone().filter(|rotary| rotary.motors);
        Self { servos, commands, limits, turns: Turns::read(&config.recording.directory) }
    }

    /// Returns once the daemon is stopping and the motors are off.
    pub async fn run(mut self, mut opener: Opener) {
        while let Some(mut port) = opener.open().await {
            let served = self.serve(&mut port).await;
            drop(port);
            if let Err(error) = served {
                opener.note_failure(&error).await;
            }
        }
    }

    async fn serve(&mut self, port: &mut Port) -> io::Result<()> {
        while !port.events.is_closed() {
            let mut line = Line { port, wrap: PortEvent::HandshakeBytes };
            let followed = self.follow(&mut line).await;
            if self.limits.is_some() {
                self.servos.release(&mut line).await?;
            }
            match followed {
                Ok(()) => {}
                Err(ServoError::Line(error)) => return Err(error),
                Err(error) => {
                    let news = PortEvent::HandshakeFailed(error.to_string());
                    port.events.send(host_clock::now(), news).await;
                    sleep(RETRY_AFTER).await;
                }
            }
        }
        Ok(())
    }

    async fn follow(&mut self, line: &mut Line<'_>) -> Result<(), ServoError> {
        let identity = self.servos.identify(line).await?;
        if self.limits.is_some() {
            self.servos.prepare(line, self.turns.last_known()).await?;
        }
        line.port.events.send(host_clock::now(), PortEvent::Identified(identity)).await;
        line.wrap = PortEvent::Bytes;

        let mut polls = interval(POLL_EVERY);
        polls.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut engaged, mut misses) = (false, 0);
        for poll in 0u64.. {
            polls.tick().await;
            if line.port.events.is_closed() {
                break;
            }
            match (self.goal(), engaged) {
                (Some((angles, max_rate)), true) => {
                    self.servos.drive(line, angles, max_rate).await?
                }
                (Some(_), false) => {
                    self.servos.engage(line).await?;
                    engaged = true;
                }
                (None, true) => {
                    self.servos.release(line).await?;
                    engaged = false;
                }
                (None, false) => {}
            }
            match self.read(line, poll.is_multiple_of(POLLS_PER_CHECK), engaged).await {
                Ok(()) => misses = 0,
                Err(ServoError::Servo(_)) if misses < MOST_MISSES => misses += 1,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn read(
        &mut self,
        line: &mut Line<'_>,
        checks: bool,
        engaged: bool,
    ) -> Result<(), ServoError> {
        if checks {
            // The servos do not acknowledge a release, so it is repeated in case the first was
            // damaged.
            if self.limits.is_some() && !engaged {
                self.servos.release(line).await?;
            }
            self.servos.check(line).await?;
        }
        let angles = self.servos.poll(line).await?;
        if self.limits.is_some() && !self.turns.follow(angles) {
            return Err(ServoError::Servo(
                "a servo has lost its count of turns; check its power".into(),
            ));
        }
        Ok(())
    }

    fn goal(&self) -> Option<([f64; 2], f64)> {
        let limits = self.limits.as_ref()?;
        let (given, GimbalCommand::Drive { angles, max_rate }) = *self.commands.borrow() else {
            return None;
        };
        let Gimbals { inner, outer } = limits.travel();
        let angles = [angles.inner.clamp(-inner, inner), angles.outer.clamp(-outer, outer)];
        let is_sound = host_clock::now().seconds_since(given) < STALE_AFTER_S
            && angles.iter().all(|angle| angle.is_finite());
        is_sound.then(|| (angles, max_rate.min(limits.max_rate())))
    }
}

/// The port as the servo driver uses it. Each read also goes to the engine as an event.
struct Line<'a> {
    port: &'a mut Port,
    wrap: fn(Vec<u8>) -> PortEvent,
}

impl ServoLine for Line<'_> {
    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.port.write(bytes).await
    }

    async fn receive(&mut self) -> io::Result<Vec<u8>> {
        self.port.read(Some(REPLY_WAIT), self.wrap).await.map(<[u8]>::to_vec)
    }
}
