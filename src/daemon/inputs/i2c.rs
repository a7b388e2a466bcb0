//! The thread that owns an I2C sensor. It is a thread and not a task because I2C transfers block.

use std::convert::Infallible;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use embedded_hal::i2c::I2c;
use linux_embedded_hal::{Delay, I2cdev};
use navd_drivers::{Mpu, MpuSettings};

use crate::daemon::handle::PortSender;
use crate::daemon::host_clock;
use crate::pipeline::PortEvent;

/// The pause before a chip that has failed or is absent is tried again.
const RETRY_EVERY: Duration = Duration::from_millis(250);

pub fn open_bus(path: &str) -> Result<I2cdev> {
    ensure!(
        Path::new(path).starts_with("/"),
        "{path} is not a bus; `port` is a path such as /dev/i2c-1"
    );
    I2cdev::new(path).map_err(|error| {
        if Path::new(path).exists() {
            anyhow!("cannot open {path} ({error}); add navd's user to the group `i2c`")
        } else {
            anyhow!("{path} does not exist; switch I2C on (raspi-config), or correct `port`")
        }
    })
}

pub fn spawn<Bus: I2c>(
    path: String,
    open: impl Fn(&str) -> Result<Bus> + Send + 'static,
    settings: MpuSettings,
    events: PortSender,
) -> Result<()> {
    let keep_reading = move || {
        let mut reported = String::new();
        while !events.is_closed() {
            let Err(error) = open(&path)
                .and_then(|bus| read(bus, &settings, &events, &mut reported).context(path.clone()));
            let cause = format!("{error:#}");
            if cause != reported {
                events.blocking_send(host_clock::now(), PortEvent::Closed(cause.clone()));
                reported = cause;
            }
            thread::sleep(RETRY_EVERY);
        }
    };
    thread::Builder::new().name("i2c".into()).spawn(keep_reading)?;
    Ok(())
}

fn read(
    bus: impl I2c,
    settings: &MpuSettings,
    events: &PortSender,
    reported: &mut String,
) -> Result<Infallible> {
    let mut chip = Mpu::start(bus, &mut Delay, settings)?;
    reported.clear();
    events.blocking_send(host_clock::now(), PortEvent::Opened { batching_ms: 0, has_wire: false });
    events.blocking_send(host_clock::now(), PortEvent::Identified(chip.identity()));
    loop {
        ensure!(!events.is_closed(), "navd has stopped");
        thread::sleep(chip.poll_interval());
        let mut counted = host_clock::now();
        let burst = chip.poll(|| counted = host_clock::now())?;
        if !burst.is_empty() {
            events.blocking_send(counted, PortEvent::Bytes(burst));
        }
    }
}
