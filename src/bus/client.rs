//! Finds a running daemon and calls it.

use std::collections::HashMap;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use zbus::connection::Builder;
use zbus::{Connection, Message, OwnedVariant, fdo};

use super::{Bus, NAME, PATH, Report, dictionary, private_socket};

/// How long a bus may take to accept the connection.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the daemon may take to answer. Stopping a recording waits for the disk, which can be
/// slow.
const CALL_TIMEOUT: Duration = Duration::from_secs(20);
const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

pub struct Client {
    connection: Connection,
    runtime: Runtime,
}

impl Client {
    /// Connects to the daemon on this bus. If none is named, it tries a demo, then the session bus,
    /// then the system bus.
    pub fn connect(bus: Option<Bus>) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let demo =
            bus.is_none().then(|| UnixStream::connect(private_socket().ok()?).ok()).flatten();
        let demo =
            demo.map(|stream| ("the demo's socket".to_owned(), Builder::unix_stream(stream).p2p()));
        let buses = [Bus::Session, Bus::System]
            .into_iter()
            .filter(|&one| bus.is_none_or(|wanted| wanted == one));
        let mut tried = Vec::new();
        for (place, builder) in
            demo.into_iter().chain(buses.map(|bus| (bus.to_string(), bus.builder())))
        {
            match runtime
                .block_on(async { tokio::time::timeout(CONNECT_TIMEOUT, reach(builder)).await })
            {
                Ok(Ok(connection)) => return Ok(Self { connection, runtime }),
                Ok(Err(cause)) => tried.push(format!("{place}: {cause}")),
                Err(_) => tried.push(format!("{place}: no answer")),
            }
        }
        bail!(
            "navd is not running; start it with `systemctl start navd`, or try `navd --demo`\n  {}",
            tried.join("\n  ")
        )
    }

    pub fn report(&self) -> Result<Report> {
        let reply = self.wait(self.connection.call_method(
            Some(NAME),
            PATH,
            Some(PROPERTIES),
            "GetAll",
            &NAME,
        ))?;
        let properties: HashMap<String, OwnedVariant> = reply.body().deserialize()?;
        let members = properties
            .iter()
            .map(|(name, value)| (name.to_lowercase(), dictionary::to_json(value)))
            // A mode that is not in use is an empty dictionary.
            .filter(|(_, value)| value.as_object().is_none_or(|members| !members.is_empty()));
        serde_json::from_value(members.collect())
            .context("the daemon is of another version; restart it")
    }

    /// Returns the session's path.
    pub fn start_recording(&self, name: &str) -> Result<String> {
        self.ask(self.connection.call_method(Some(NAME), PATH, Some(NAME), "StartRecording", &name))
    }

    /// Returns the session's path.
    pub fn stop_recording(&self) -> Result<String> {
        self.ask(self.connection.call_method(Some(NAME), PATH, Some(NAME), "StopRecording", &()))
    }

    /// Returns the sensor's name.
    pub fn install_calibration(&self, sensor: &str, text: &str, replace: bool) -> Result<String> {
        let (method, body) = ("InstallCalibration", (sensor, text, replace));
        self.ask(self.connection.call_method(Some(NAME), PATH, Some(NAME), method, &body))
    }

    /// Returns the sensor's name.
    pub fn revert_calibration(&self, sensor: &str) -> Result<String> {
        let method = "RevertCalibration";
        self.ask(self.connection.call_method(Some(NAME), PATH, Some(NAME), method, &sensor))
    }

    pub fn run_gimbals(&self, running: bool) -> Result<()> {
        let method = if running { "StartGimbals" } else { "StopGimbals" };
        self.wait(self.connection.call_method(Some(NAME), PATH, Some(NAME), method, &())).map(drop)
    }

    fn ask(&self, call: impl Future<Output = zbus::Result<Message>>) -> Result<String> {
        Ok(self.wait(call)?.body().deserialize()?)
    }

    /// Catches Ctrl-C from now on, so that the caller can stop in its own time.
    pub fn interrupt(&self) -> Result<Interrupt<'_>> {
        let _entered = self.runtime.enter();
        Ok(Interrupt { signal: signal(SignalKind::interrupt())?, runtime: &self.runtime })
    }

    /// Sleeps, while the connection takes in whatever is sent to it.
    pub fn idle(&self, time: Duration) {
        self.runtime.block_on(async { tokio::time::sleep(time).await });
    }

    fn wait(&self, call: impl Future<Output = zbus::Result<Message>>) -> Result<Message> {
        let reply = self.runtime.block_on(async { tokio::time::timeout(CALL_TIMEOUT, call).await });
        reply.context("navd does not answer")?.map_err(|error| match error.into() {
            fdo::Error::AccessDenied(_) => {
                anyhow!("the bus refuses this call; use sudo, or join the group `navd`")
            }
            fdo::Error::Failed(cause) => {
                anyhow!(cause)
            }
            other => anyhow!("navd has stopped: {other}"),
        })
    }
}

pub struct Interrupt<'a> {
    signal: Signal,
    runtime: &'a Runtime,
}

impl Interrupt<'_> {
    /// Like [`Client::idle`], but returns true at once if Ctrl-C has been pressed.
    pub fn comes_within(&mut self, time: Duration) -> bool {
        self.runtime
            .block_on(async { tokio::time::timeout(time, self.signal.recv()).await.is_ok() })
    }
}

async fn reach(builder: Builder<'_>) -> Result<Connection> {
    let connection = builder.build().await.map_err(|error| anyhow!("cannot connect ({error})"))?;
    let version =
        connection.call_method(Some(NAME), PATH, Some(PROPERTIES), "Get", &(NAME, "Version")).await;
    match version.map_err(fdo::Error::from) {
        Ok(_) => Ok(connection),
        Err(fdo::Error::ServiceUnknown(_)) => {
            bail!("nothing serves {NAME}")
        }
        Err(error) => Err(error.into()),
    }
}
