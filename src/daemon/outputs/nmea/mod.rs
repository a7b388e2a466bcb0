//! NMEA for chart plotters, over TCP and UDP. It samples the latest solution, so no client can
//! hold the pipeline up.

mod sentences;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::context::{OutputContext, Running};
use crate::daemon::handle::Handle;

/// This many TCP clients are served at once, which bounds the memory and descriptors that they
/// take.
const MAX_CLIENTS: usize = 32;
/// The socket's buffer is kept small, so that a client that falls behind gets the newest epoch next
/// and not a long backlog.
const SEND_BUFFER_BYTES: u32 = 8192;
/// A client that reads nothing for this long is disconnected, to make room for another.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failed `accept`, which keeps a lack of descriptors from spinning the task.
const ACCEPT_AGAIN_AFTER: Duration = Duration::from_millis(250);

type Epoch = Arc<str>;

pub async fn start(OutputContext { config, handle, .. }: OutputContext<'_>) -> Result<Running> {
    let config = &config.nmea;
    let epochs = watch::Sender::<Epoch>::default();
    if let Some(port) = config.tcp_port {
        let address = SocketAddr::new(config.tcp_address, port.get());
        let listener = listen(address).with_context(|| {
            format!(
                "cannot serve NMEA at {address}; check nmea.tcp_address, and that the port is free"
            )
        })?;
        tokio::spawn(accept(listener, epochs.subscribe()));
    }
    if let Some(port) = config.udp_port {
        let any = if config.udp_address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let own = if config.udp_address.is_loopback() { config.udp_address } else { any };
        let socket =
            UdpSocket::bind((own, 0)).await.context("cannot open a socket for NMEA over UDP")?;
        socket.set_broadcast(true)?;
        tokio::spawn(broadcast(
            socket,
            SocketAddr::new(config.udp_address, port.get()),
            epochs.subscribe(),
        ));
    }
    if config.is_on() {
        tokio::spawn(sample(
            Duration::from_secs_f64(config.rate_hz.recip()),
            handle.clone(),
            epochs,
        ));
    }
    Ok(None)
}

async fn sample(period: Duration, handle: Handle, epochs: watch::Sender<Epoch>) {
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut sent = (None, None);
    loop {
        ticks.tick().await;
        let published = *handle.solution.borrow();
        let has_position = published.is_some_and(|it| it.solution.position.is_some());
        let fix = handle.fix.borrow().filter(|_| !has_position);
        let times = (published.map(|it| it.solution.time), fix.map(|it| it.fix.time));
        if std::mem::replace(&mut sent, times) != times || times == (None, None) {
            let satellites =
                handle.report.borrow().status.sensors.iter().find_map(|it| it.satellites);
            epochs.send_replace(
                sentences::epoch(published.as_ref(), fix.as_ref(), satellites).into(),
            );
        }
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_send_buffer_size(SEND_BUFFER_BYTES)?;
    socket.bind(address)?;
    socket.listen(16)
}

async fn accept(listener: TcpListener, epochs: watch::Receiver<Epoch>) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_AGAIN_AFTER).await;
            continue;
        };
        // A client beyond the limit is disconnected at once.
        let Ok(seat) = seats.clone().try_acquire_owned() else { continue };
        let epochs = epochs.clone();
        tokio::spawn(async move {
            let _ = feed(stream, epochs).await;
            drop(seat);
        });
    }
}

/// Sends each epoch to one client. What the client sends, such as gpsd's probes, is never read.
async fn feed(mut stream: TcpStream, mut epochs: watch::Receiver<Epoch>) -> Result<()> {
    stream.set_nodelay(true)?;
    loop {
        epochs.changed().await?;
        let epoch = epochs.borrow_and_update().clone();
        timeout(WRITE_TIMEOUT, stream.write_all(epoch.as_bytes())).await??;
    }
}

/// Sends each sentence as a UDP datagram of its own, as plotters expect.
async fn broadcast(socket: UdpSocket, to: SocketAddr, mut epochs: watch::Receiver<Epoch>) {
    let mut has_warned = false;
    while epochs.changed().await.is_ok() {
        let epoch = epochs.borrow_and_update().clone();
        for sentence in epoch.split_inclusive('\n') {
            // A failure is logged only once and sending goes on, because the network may come up
            // later.
            if let Err(error) = socket.send_to(sentence.as_bytes(), to).await
                && !std::mem::replace(&mut has_warned, true)
            {
                tracing::warn!("cannot send NMEA to {to}: {error}");
            }
        }
    }
}
