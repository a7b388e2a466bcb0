//! Opens a stream of bytes: a serial port, or a TCP server's.

use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_serial::{ClearBuffer, ErrorKind, SerialPort, SerialPortBuilderExt};

use super::low_latency;
use crate::config::{Sensor, tcp_address};
use crate::pipeline::PortEvent;

/// How long a TCP server may take to accept, before the attempt counts as failed.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1500);
/// A server that has lost power cannot close the connection, so navd reconnects after this long a
/// silence.
const SERVER_SILENCE: Duration = Duration::from_secs(5);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Transport {
    pub path: String,
    /// The baud rate in the config, if any. `default_baud` is the driver's.
    baud: Option<u32>,
    default_baud: u32,
}

impl Transport {
    pub fn new(sensor: &Sensor, default_baud: Option<u32>) -> Self {
        Self {
            path: sensor.port.clone(),
            baud: sensor.baud,
            default_baud: default_baud.unwrap_or_default(),
        }
    }

    pub fn longest_silence(&self) -> Option<Duration> {
        tcp_address(&self.path).map(|_| SERVER_SILENCE)
    }

    /// Returns the stream and the event that it has opened. The error says why it did not, and what
    /// to do.
    pub async fn open(&self) -> Result<(Box<dyn Stream>, PortEvent), String> {
        let path = &self.path;
        if let Some(address) = tcp_address(path) {
            let stream = connect(address).await.map_err(|error| {
                format!("cannot connect to {path} ({error}); check that its server runs")
            })?;
            // A configured `baud` means that the server relays a serial line, whose bytes take
            // time.
            return Ok((
                Box::new(stream),
                PortEvent::Opened { batching_ms: 0, has_wire: self.baud.is_some() },
            ));
        }
        let port = tokio_serial::new(path, self.baud.unwrap_or(self.default_baud));
        let stream = port.open_native_async().map_err(|error| explain(path, &error))?;
        low_latency::request(&stream);
        // Bytes that were already in the buffer are dropped, because their time of arrival is
        // unknown.
        let _ = stream.clear(ClearBuffer::Input);
        Ok((Box::new(stream), low_latency::opened(Path::new(path))))
    }
}

async fn connect(address: &str) -> io::Result<TcpStream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    Ok(stream)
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
