//! Starting a VG700: stop its stream, ping it, ask who it is, choose scaled mode, and let it run.

use std::time::Duration;

use super::packet::checked_body;

const POLL_AND_STOP: u8 = b'G';
const PING: u8 = b'R';
const PING_REPLY: u8 = b'H';
const ASK_VERSION: u8 = b'v';
const ASK_SERIAL: u8 = b'S';
const SCALED_MODE: u8 = b'c';
const SCALED_MODE_REPLY: u8 = b'C';
const STREAM: u8 = b'C';

/// Longer than the pause between packets plus a USB adapter's latency.
const QUIET: Duration = Duration::from_millis(50);
const REPLY_WAIT: Duration = Duration::from_millis(150);
const PATIENCE: Duration = Duration::from_millis(1800);
const LONGEST_REPLY: usize = 128;

/// The conversation that starts a device. It does no I/O: the caller carries the bytes.
#[derive(Clone, Debug)]
pub struct Handshake {
    stage: Stage,
    sent_at: Duration,
    heard_at: Option<Duration>,
    reply: Vec<u8>,
    version: Option<String>,
    serial: Option<u32>,
}

/// What the caller of [`Handshake::step`] should do next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HandshakeStep {
    /// Write these bytes, and go on stepping.
    Send(Vec<u8>),
    /// Go on stepping.
    Wait,
    /// The device is streaming.
    Done {
        /// What it says that it is.
        identity: String,
    },
    /// The device did not answer as it should, though it may stream all the same.
    Failed {
        /// What went wrong, and what to check.
        cause: String,
    },
}

#[derive(Clone, Debug)]
enum Stage {
    Begin,
    Stopping,
    Pinging,
    AskingVersion,
    AskingSerial,
    ChoosingMode { tries_left: u8 },
    Over(HandshakeStep),
}

impl Handshake {
    pub(super) fn new() -> Self {
        Self {
            stage: Stage::Begin,
            sent_at: Duration::ZERO,
            heard_at: None,
            reply: Vec::new(),
            version: None,
            serial: None,
        }
    }

    /// Call on every read and at least every 20 ms, with the time since the handshake began and
    /// the bytes read since the last call.
    pub fn step(&mut self, elapsed: Duration, received: &[u8]) -> HandshakeStep {
        if !received.is_empty() {
            self.heard_at = Some(elapsed);
            self.reply.extend(received.iter().take(LONGEST_REPLY - self.reply.len()));
        }
        if let Stage::Over(outcome) = &self.stage {
            return outcome.clone();
        }
        let Some((command, stage)) = self.next_command(elapsed) else {
            return HandshakeStep::Wait;
        };
        (self.stage, self.sent_at) = (stage, elapsed);
        self.reply.clear();
        HandshakeStep::Send(vec![command])
    }

    fn next_command(&mut self, now: Duration) -> Option<(u8, Stage)> {
        let last_activity = self.sent_at.max(self.heard_at.unwrap_or_default());
        let quiet = now.saturating_sub(last_activity) >= QUIET;
        let overdue = now.saturating_sub(self.sent_at) >= REPLY_WAIT;
        // A reply is a byte that packets hold too, so it counts only on an otherwise silent line.
        let pinged = !self.reply.is_empty() && self.reply.iter().all(|&byte| byte == PING_REPLY);
        Some(match self.stage {
            Stage::Begin => (POLL_AND_STOP, Stage::Stopping),
            Stage::Pinging if pinged => (ASK_VERSION, Stage::AskingVersion),
            Stage::Stopping | Stage::Pinging if now >= PATIENCE => give_up(match self.heard_at {
                None => "no reply: check the power, the RS-232 converter and the cable",
                Some(_) => {
                    "bytes arrive but none answers a ping: check the port, the baud rate and \
                     the transmit wire"
                }
            }),
            Stage::Stopping if quiet => (PING, Stage::Pinging),
            Stage::Stopping | Stage::Pinging if overdue => (POLL_AND_STOP, Stage::Stopping),
            // The text has no fixed length, so only silence marks its end.
            Stage::AskingVersion if overdue || (quiet && !self.reply.is_empty()) => {
                self.version = checked_body(&self.reply).and_then(printable);
                (ASK_SERIAL, Stage::AskingSerial)
            }
            Stage::AskingSerial if overdue || self.reply.len() >= 6 => {
                let body = checked_body(&self.reply).and_then(|body| body.try_into().ok());
                self.serial = body.map(u32::from_be_bytes);
                (SCALED_MODE, Stage::ChoosingMode { tries_left: 2 })
            }
            Stage::ChoosingMode { .. } if self.reply == [SCALED_MODE_REPLY] => {
                (STREAM, Stage::Over(HandshakeStep::Done { identity: self.identity() }))
            }
            Stage::ChoosingMode { tries_left: 0 } if overdue => {
                give_up("the unit answers a ping but does not confirm scaled mode: power-cycle it")
            }
            Stage::ChoosingMode { tries_left } if overdue => {
                (SCALED_MODE, Stage::ChoosingMode { tries_left: tries_left - 1 })
            }
            _ => return None,
        })
    }

    fn identity(&self) -> String {
        let model = self.version.as_deref().unwrap_or("Crossbow unit");
        self.serial.map_or_else(|| model.into(), |serial| format!("{model}, serial {serial}"))
    }
}

/// Our first command may have stopped a unit that was streaming, so the last one starts it again.
fn give_up(cause: &str) -> (u8, Stage) {
    (STREAM, Stage::Over(HandshakeStep::Failed { cause: cause.into() }))
}

fn printable(bytes: &[u8]) -> Option<String> {
    let visible = bytes.iter().filter(|byte| matches!(byte, b' '..=b'~'));
    let text: String = visible.map(|&byte| char::from(byte)).collect();
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}
