//! The task that owns a serial port: opens it, wakes the device, stamps each read, and reconnects.

use std::convert::Infallible;
use std::io;
use std::path::Path;
use std::time::Duration;

use navd_drivers::{Decoder, Handshake, HandshakeStep, Link};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};
use tokio_serial::{ClearBuffer, ErrorKind, SerialPort, SerialPortBuilderExt, SerialStream};

use super::engine::PortSender;
use super::{host_clock, low_latency};
use crate::pipeline::PortEvent;

const REOPEN_EVERY: Duration = Duration::from_millis(250);
const HANDSHAKE_POLL: Duration = Duration::from_millis(10);
/// A device that needs waking and gives no frame for this long has lost power, or was never woken.
const WAKE_AGAIN_AFTER: Duration = Duration::from_secs(3);
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
/// The size of the kernel's own buffer, so that a backlog comes in one read.
const READ_BYTES: usize = 4096;

pub async fn run(path: String, baud: u32, decoder: Decoder, events: PortSender) {
    let mut reported = String::new();
    loop {
        let cause = match tokio_serial::new(&path, baud).open_native_async() {
            Ok(stream) => {
                reported.clear();
                let mut port = Port { stream, events: &events, buffer: vec![0; READ_BYTES] };
                let Err(error) = port.serve(Path::new(&path), decoder.clone()).await;
                format!("{path} was unplugged or failed ({error})")
            }
            Err(error) => explain(&path, &error),
        };
        if cause != reported {
            events.send(host_clock::now(), PortEvent::Closed(cause.clone())).await;
            reported = cause;
        }
        sleep(REOPEN_EVERY).await;
    }
}

fn explain(path: &str, error: &tokio_serial::Error) -> String {
    let remedy = match error.kind() {
        _ if !Path::new(path).exists() => {
            return format!("{path} does not exist; plug the device in, or correct `port`");
        }
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => "add navd's user to the group `dialout`",
        ErrorKind::NoDevice => "stop the program that holds it, such as gpsd or a serial console",
        _ => "check that it is a serial port, and that it can run at this baud rate",
    };
    format!("cannot open {path} ({error}); {remedy}")
}

struct Port<'a> {
    stream: SerialStream,
    events: &'a PortSender,
    buffer: Vec<u8>,
}

impl Port<'_> {
    async fn serve(&mut self, path: &Path, mut decoder: Decoder) -> io::Result<Infallible> {
        low_latency::request(&self.stream);
        // What waited in the buffer has no time of arrival.
        let _ = self.stream.clear(ClearBuffer::Input);
        self.events.send(host_clock::now(), low_latency::opened(path)).await;
        while let Link::Serial { handshake: Some(handshake), .. } = decoder.link() {
            self.wake(handshake).await?;
            self.read_while_framed(&mut decoder).await?;
        }
        loop {
            self.read(Duration::MAX, PortEvent::Bytes).await?;
        }
    }

    async fn wake(&mut self, mut handshake: Handshake) -> io::Result<()> {
        let (began, mut count) = (Instant::now(), 0);
        let outcome = loop {
            match handshake.step(began.elapsed(), &self.buffer[..std::mem::take(&mut count)]) {
                HandshakeStep::Send(bytes) => {
                    // Flow control that is stuck must not stop the port from being listened to.
                    timeout(WRITE_TIMEOUT, self.stream.write_all(&bytes))
                        .await
                        .unwrap_or(Ok(()))?;
                }
                HandshakeStep::Done { identity } => break PortEvent::Identified(identity),
                HandshakeStep::Failed { cause } => break PortEvent::HandshakeFailed(cause),
                _ => count = self.read(HANDSHAKE_POLL, PortEvent::HandshakeBytes).await?,
            }
        };
        self.events.send(host_clock::now(), outcome).await;
        Ok(())
    }

    /// The task decodes for itself here, only to see whether the device is still awake.
    async fn read_while_framed(&mut self, decoder: &mut Decoder) -> io::Result<()> {
        let (mut latest_frame, mut decoded) = (Instant::now(), Vec::new());
        while latest_frame.elapsed() < WAKE_AGAIN_AFTER {
            let count = self.read(WAKE_AGAIN_AFTER / 4, PortEvent::Bytes).await?;
            decoder.push(&self.buffer[..count], &mut decoded);
            if decoded.drain(..).next().is_some() {
                latest_frame = Instant::now();
            }
        }
        Ok(())
    }

    /// Reads into the buffer and passes the bytes on. Returns their number, or zero after `patience`.
    async fn read(
        &mut self,
        patience: Duration,
        wrap: fn(Vec<u8>) -> PortEvent,
    ) -> io::Result<usize> {
        let Ok(read) = timeout(patience, self.stream.read(&mut self.buffer)).await else {
            return Ok(0);
        };
        let time = host_clock::now();
        let count = read?;
        if count == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the line hung up"));
        }
        self.events.send(time, wrap(self.buffer[..count].to_vec())).await;
        Ok(count)
    }
}
