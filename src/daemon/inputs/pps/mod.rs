//! The thread that waits for a pulse per second, from the kernel's PPS device or a GPIO pin.

mod edges;
mod gpio;
mod kernel;

use std::convert::Infallible;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::config::{Pps, PulseSource};
use crate::daemon::handle::Handle;
use crate::pipeline::EventKind;
use edges::Edges;

/// The pause before a source of pulses that has failed is opened again.
const RETRY_EVERY: Duration = Duration::from_secs(1);

pub fn spawn(config: Pps, handle: Handle) -> Result<()> {
    let keep_listening = move || {
        let mut reported = String::new();
        while !handle.is_closed() {
            let Err(error) = listen(&config, &handle, &mut reported);
            let cause = format!("{error:#}");
            if cause != reported {
                handle.blocking_send(EventKind::Pulse(Err(cause.clone())));
                reported = cause;
            }
            thread::sleep(RETRY_EVERY);
        }
    };
    thread::Builder::new().name("pps".into()).spawn(keep_listening)?;
    Ok(())
}

fn listen(config: &Pps, handle: &Handle, reported: &mut String) -> Result<Infallible> {
    let mut edges: Box<dyn Edges> = match config.source()? {
        PulseSource::Kernel(device) => Box::new(kernel::KernelPps::open(device)?),
        PulseSource::Gpio { pin, falling_edge } => Box::new(gpio::Pin::open(pin, falling_edge)?),
    };
    loop {
        ensure!(!handle.is_closed(), "navd has stopped");
        if let Some(time) = edges.wait()? {
            reported.clear();
            handle.blocking_send(EventKind::Pulse(Ok(time)));
        }
    }
}
