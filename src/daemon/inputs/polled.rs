//! The task that owns the port of a device that must be asked for each reading, such as an OBD-II
//! adapter.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use navd_drivers::{Decoder, Polling};
use tokio::time::Instant;

use super::serial::{Opener, Port};
use crate::pipeline::PortEvent;

/// Requests are at least this far apart, so that navd does not crowd a car's bus.
const POLL_EVERY: Duration = Duration::from_millis(100);
/// After a request that gave no reading, the next one waits this long.
const RETRY_EVERY: Duration = Duration::from_secs(1);
/// After this many such requests in a row the device is set up again, as it may have restarted.
const MOST_MISSES: u32 = 5;
/// An answer must begin within this time. A reset takes about a second.
const FIRST_BYTE_WITHIN: Duration = Duration::from_secs(3);
/// An answer must end within this time, which allows for a search through a car's protocols.
const PROMPT_WITHIN: Duration = Duration::from_secs(20);

pub async fn run(mut opener: Opener, decoder: Decoder, polling: Polling) {
    while let Some(port) = opener.open().await {
        let Err(error) = Poller { port, decoder: decoder.clone(), polling }.serve().await;
        opener.note_failure(&error).await;
    }
}

struct Poller {
    port: Port,
    /// The pipeline does the real decoding. This decoder only shows whether an answer was a reading.
    decoder: Decoder,
    polling: Polling,
}

#[derive(PartialEq)]
enum Answer {
    Reading,
    Other,
    Missing,
}

impl Poller {
    async fn serve(mut self) -> io::Result<Infallible> {
        loop {
            if self.set_up().await? {
                self.poll().await?;
            }
        }
    }

    /// Returns whether the device answered every command.
    async fn set_up(&mut self) -> io::Result<bool> {
        for command in self.polling.setup {
            if self.ask(command).await? == Answer::Missing {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Asks for readings until the device stops giving them.
    async fn poll(&mut self) -> io::Result<()> {
        let mut misses = 0;
        while misses < MOST_MISSES {
            let asked = Instant::now();
            misses = match self.ask(self.polling.request).await? {
                Answer::Reading => 0,
                Answer::Other => misses + 1,
                Answer::Missing => break,
            };
            let next = asked + if misses == 0 { POLL_EVERY } else { RETRY_EVERY };
            // Reading on keeps the stamp of a late answer true, and notices a pulled plug.
            while let Some(left) = next.checked_duration_since(Instant::now()) {
                self.port.read(Some(left), PortEvent::Bytes).await?;
            }
        }
        Ok(())
    }

    async fn ask(&mut self, command: &[u8]) -> io::Result<Answer> {
        self.port.write(command).await?;
        let (asked, mut patience, mut decoded) = (Instant::now(), FIRST_BYTE_WITHIN, Vec::new());
        while let Some(left) = patience.checked_sub(asked.elapsed()) {
            let bytes = self.port.read(Some(left), PortEvent::Bytes).await?;
            self.decoder.push(bytes, &mut decoded);
            decoded.truncate(1);
            if bytes.contains(&self.polling.prompt) {
                return Ok(if decoded.is_empty() { Answer::Other } else { Answer::Reading });
            } else if !bytes.is_empty() {
                patience = PROMPT_WITHIN;
            }
        }
        Ok(Answer::Missing)
    }
}
