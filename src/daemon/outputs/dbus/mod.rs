//! Puts the interface on a bus or on a private socket, and sends its signals.

mod interface;

use std::convert::Infallible;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};
use zbus::connection::Builder;
use zbus::{Connection, Guid, fdo};

use self::interface::Navigation1;
use super::context::{BusChoice, OutputContext, Running};
use crate::bus::{Bus, NAME, PATH, dictionary, private_socket};
use crate::daemon::handle::Handle;
use crate::pipeline::status::SolutionStatus;

/// The period of `PropertiesChanged`. Counters change all the time, so they are not signalled at
/// each change.
const PROPERTIES_CHANGED_EVERY: Duration = Duration::from_secs(1);
/// The pause between attempts to rejoin a bus that has gone away.
const RECONNECT_EVERY: Duration = Duration::from_secs(1);
/// How long a bus or a private client may take over its handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The warning about skipped signals is logged at most this often.
const WARN_EVERY: Duration = Duration::from_secs(60);
/// The private socket serves this many clients at once, which bounds its memory. Others wait.
const MAX_PRIVATE_CLIENTS: usize = 32;

pub async fn start(OutputContext { handle, bus, .. }: OutputContext<'_>) -> Result<Running> {
    match bus {
        BusChoice::Only(bus) => serve_on_bus(bus, handle).await.map(|()| None),
        BusChoice::SessionOrPrivateSocket => {
            if serve_on_bus(Bus::Session, handle).await.is_ok() {
                return Ok(None);
            }
            let socket = serve_privately(handle).await;
            let socket = socket
                .inspect_err(|error| tracing::warn!("navctl will not find this demo: {error:#}"));
            Ok(socket.ok().map(|socket| Box::new(socket) as _))
        }
    }
}

/// Takes navd's name on the bus now, and takes it again if the bus ever restarts.
async fn serve_on_bus(bus: Bus, handle: &Handle) -> Result<()> {
    let (mut connection, handle) = (connect(bus, handle).await?, handle.clone());
    tokio::spawn(async move {
        loop {
            publish(connection, &handle).await;
            tracing::warn!("lost {bus}; navigating and recording go on");
            connection = loop {
                sleep(RECONNECT_EVERY).await;
                if let Ok(connection) = connect(bus, &handle).await {
                    break connection;
                }
            };
            tracing::info!("serving on {bus} again");
        }
    });
    Ok(())
}

async fn connect(bus: Bus, handle: &Handle) -> Result<Connection> {
    let builder = bus.builder().serve_at(PATH, Navigation1(handle.clone())).name(NAME);
    let connecting = builder.allow_name_replacements(false).replace_existing_names(false).build();
    let connected =
        timeout(CONNECT_TIMEOUT, connecting).await.map_err(|_| anyhow!("{bus} does not answer"))?;
    connected.map_err(|error| match error {
        zbus::Error::NameTaken => anyhow!("another navd is already running on {bus}"),
        zbus::Error::FDO(reply) if matches!(*reply, fdo::Error::AccessDenied(_)) => anyhow!(
            "{bus} does not let this user own {NAME}; install {NAME}.conf and run as `navd` or root, or use --bus session"
        ),
        other => anyhow!("cannot connect to {bus} ({other}); start one, or choose another with --bus"),
    })
}

/// Removes the socket when dropped.
struct PrivateSocket(PathBuf);

impl Drop for PrivateSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Serves each client directly, with no bus in between.
async fn serve_privately(handle: &Handle) -> Result<PrivateSocket> {
    let path = private_socket()?;
    ensure!(UnixStream::connect(&path).await.is_err(), "another demo is already running");
    let _ = fs::remove_file(&path);
    let listener = UnixListener::bind(&path)
        .with_context(|| format!("cannot listen at {}", path.display()))?;
    let (handle, seats) = (handle.clone(), Arc::new(Semaphore::new(MAX_PRIVATE_CLIENTS)));
    tokio::spawn(async move {
        while let (Ok(seat), Ok((stream, _))) =
            (seats.clone().acquire_owned().await, listener.accept().await)
        {
            let handle = handle.clone();
            tokio::spawn(async move {
                let _seat = seat;
                let builder =
                    Builder::unix_stream(stream.into_std()?).server(Guid::generate()).p2p();
                let connecting = builder.serve_at(PATH, Navigation1(handle.clone())).build();
                publish(timeout(CONNECT_TIMEOUT, connecting).await??, &handle).await;
                anyhow::Ok(())
            });
        }
    });
    Ok(PrivateSocket(path))
}

/// Sends the signals until the connection ends.
async fn publish(connection: Connection, handle: &Handle) {
    tokio::select! {
        () = connection.closed() => {}
        _ = send_signals(&connection, handle) => {}
    }
}

async fn send_signals(connection: &Connection, handle: &Handle) -> Result<Infallible> {
    let object = connection.object_server().interface::<_, Navigation1>(PATH).await?;
    let emitter = object.signal_emitter();
    let mut solutions = handle.signals.subscribe();
    let mut refresh = interval(PROPERTIES_CHANGED_EVERY);
    refresh.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let (mut skipped, mut warn_after) = (0, Instant::now());
    loop {
        tokio::select! {
            solution = solutions.recv() => match solution {
                Err(RecvError::Lagged(count)) => skipped += count,
                solution => {
                    let members = dictionary::from_struct(&SolutionStatus::new(Some(&solution?)));
                    Navigation1::solution_updated(emitter, members).await?;
                }
            },
            now = refresh.tick() => {
                let interface = object.get().await;
                interface.sensors_changed(emitter).await?;
                interface.clock_changed(emitter).await?;
                interface.navigation_changed(emitter).await?;
                interface.solution_changed(emitter).await?;
                interface.recording_changed(emitter).await?;
                let modes = {
                    let status = &handle.report.borrow().status;
                    (status.transfer.is_some(), status.array.is_some(), status.rotary.is_some())
                };
                match modes {
                    (true, _, _) => interface.transfer_changed(emitter).await?,
                    (_, true, _) => interface.array_changed(emitter).await?,
                    (_, _, true) => interface.rotary_changed(emitter).await?,
                    _ => {}
                }
                if skipped > 0 && now >= warn_after {
                    tracing::warn!("the bus was too slow for {skipped} signals; lower dbus.solution_rate_hz");
                    (skipped, warn_after) = (0, now + WARN_EVERY);
                }
            }
        }
    }
}
