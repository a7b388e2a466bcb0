//! The task that owns a serial or TCP port: opens it, wakes the device, stamps each read, and reconnects.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use navd_drivers::{Decoder, Handshake, HandshakeStep, Link};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use super::transport::{Stream, Transport};
use crate::daemon::handle::PortSender;
use crate::daemon::host_clock;
use crate::pipeline::PortEvent;

/// The pause between attempts to open a port, short enough that a replugged device is soon back.
const REOPEN_EVERY: Duration = Duration::from_millis(250);
/// How long a handshake waits for bytes before it looks at its own timers again.
const HANDSHAKE_POLL: Duration = Duration::from_millis(10);
/// A device that needs waking and gives no frame for this long has lost power, or was never woken.
const WAKE_AGAIN_AFTER: Duration = Duration::from_secs(3);
/// A write is given up after this long, as stuck flow control would otherwise block the port for
/// good.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
/// One read takes up to this many bytes. That is the size of the kernel's buffer, so a backlog
/// comes in one read.
const READ_BYTES: usize = 4096;

pub async fn run(mut opener: Opener, decoder: Decoder) {
    while let Some(mut port) = opener.open().await {
        let Err(error) = port.serve(decoder.clone()).await;
        drop(port);
        opener.note_failure(&error).await;
    }
}

/// Opens one port, and retries until it succeeds. It reports each new cause of failure once.
pub struct Opener {
    transport: Transport,
    events: PortSender,
    reported: String,
}

impl Opener {
    pub fn new(transport: Transport, events: PortSender) -> Self {
        Self { transport, events, reported: String::new() }
    }

    /// Waits until the port is open. Gives `None` once the daemon is stopping.
    pub async fn open(&mut self) -> Option<Port> {
        while !self.events.is_closed() {
            match self.transport.open().await {
                Ok((stream, opened)) => {
                    self.reported.clear();
                    self.events.send(host_clock::now(), opened).await;
                    let (events, longest_silence) =
                        (self.events.clone(), self.transport.longest_silence());
                    return Some(Port {
                        stream,
                        events,
                        longest_silence,
                        buffer: vec![0; READ_BYTES],
                    });
                }
                Err(cause) => self.pause(cause).await,
            }
        }
        None
    }

    pub async fn note_failure(&mut self, error: &io::Error) {
        self.pause(format!("{} was unplugged or failed ({error})", self.transport.path)).await;
    }

    async fn pause(&mut self, cause: String) {
        if cause != self.reported {
            self.events.send(host_clock::now(), PortEvent::Closed(cause.clone())).await;
            self.reported = cause;
        }
        sleep(REOPEN_EVERY).await;
    }
}

pub struct Port {
    stream: Box<dyn Stream>,
    longest_silence: Option<Duration>,
    pub events: PortSender,
    buffer: Vec<u8>,
}

impl Port {
    async fn serve(&mut self, mut decoder: Decoder) -> io::Result<Infallible> {
        while let Link::Serial { handshake: Some(handshake), .. } = decoder.link() {
            self.wake(handshake).await?;
            self.read_while_framed(&mut decoder).await?;
        }
        if let Link::Server(greeting) = decoder.link() {
            self.write(greeting).await?;
        }
        loop {
            if self.read(self.longest_silence, PortEvent::Bytes).await?.is_empty() {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "its server sends nothing"));
            }
        }
    }

    async fn wake(&mut self, mut handshake: Handshake) -> io::Result<()> {
        let (began, mut count) = (Instant::now(), 0);
        let outcome = loop {
            match handshake.step(began.elapsed(), &self.buffer[..std::mem::take(&mut count)]) {
                HandshakeStep::Send(bytes) => self.write(&bytes).await?,
                HandshakeStep::Done { identity } => break PortEvent::Identified(identity),
                HandshakeStep::Failed { cause } => break PortEvent::HandshakeFailed(cause),
                _ => {
                    count = self.read(Some(HANDSHAKE_POLL), PortEvent::HandshakeBytes).await?.len()
                }
            }
        };
        self.events.send(host_clock::now(), outcome).await;
        Ok(())
    }

    /// Reads until the device stops sending frames. The pipeline does the real decoding; this
    /// decoder only shows whether the device is still awake.
    async fn read_while_framed(&mut self, decoder: &mut Decoder) -> io::Result<()> {
        let (mut latest_frame, mut decoded) = (Instant::now(), Vec::new());
        while latest_frame.elapsed() < WAKE_AGAIN_AFTER {
            decoder
                .push(self.read(Some(WAKE_AGAIN_AFTER / 4), PortEvent::Bytes).await?, &mut decoded);
            if decoded.drain(..).next().is_some() {
                latest_frame = Instant::now();
            }
        }
        Ok(())
    }

    /// Writes to the device. A timeout is no error, so that stuck flow control cannot stop the
    /// reading.
    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        timeout(WRITE_TIMEOUT, self.stream.write_all(bytes)).await.unwrap_or(Ok(()))
    }

    /// Reads the next bytes, sends them to the engine as the event that `wrap` makes, and returns
    /// them. It returns no bytes if none come within `patience`.
    pub async fn read(
        &mut self,
        patience: Option<Duration>,
        wrap: fn(Vec<u8>) -> PortEvent,
    ) -> io::Result<&[u8]> {
        let reading = self.stream.read(&mut self.buffer);
        let read = match patience {
            Some(patience) => timeout(patience, reading).await.ok(),
            None => Some(reading.await),
        };
        let Some(read) = read else { return Ok(&[]) };
        let time = host_clock::now();
        let count = read?;
        if count == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the line hung up"));
        }
        self.events.send(time, wrap(self.buffer[..count].to_vec())).await;
        Ok(&self.buffer[..count])
    }
}
