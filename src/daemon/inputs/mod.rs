//! The daemon's inputs: a file or folder for each kind of port, and the table that starts them.
//!
//! An input stamps what it reads at once, and sends it to the engine as an event.

mod i2c;
mod low_latency;
mod polled;
mod pps;
mod serial;
mod servos;
mod transport;

use std::time::Duration;

use anyhow::{Result, bail};
use navd_drivers::Link;
use tokio::task::JoinHandle;

use super::handle::Handle;
use super::host_clock;
use crate::config::Config;
use crate::pipeline::PortEvent;
use crate::sim::devices::mpu9150::VirtualMpu;
use serial::Opener;
use servos::ServoTask;
use transport::Transport;

/// How long a task may take to finish, such as to switch the motors off, when the daemon stops.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// The tasks that have something to finish when the daemon stops.
pub struct Inputs(Vec<JoinHandle<()>>);

impl Inputs {
    pub async fn close(self) {
        for task in self.0 {
            let _ = tokio::time::timeout(CLOSE_TIMEOUT, task).await;
        }
    }
}

/// Starts a task or thread for each input. The demo gives a `virtual_chip` in place of an I2C bus.
pub fn start(config: &Config, handle: &Handle, virtual_chip: Option<VirtualMpu>) -> Result<Inputs> {
    let mut inputs = Inputs(Vec::new());
    for (index, sensor) in config.sensors().enumerate() {
        // The pipeline hands such a sensor the events of the port that it shares.
        if config.port_owner(index).is_some() {
            continue;
        }
        let (decoder, port, path) = (sensor.decoder()?, handle.port(index), sensor.port.clone());
        let transport = Transport::new(sensor, decoder.link().default_baud());
        // This is the table: a row for each kind of link that a driver can ask for.
        match decoder.link() {
            Link::Serial { .. } | Link::Server(_) => {
                tokio::spawn(serial::run(Opener::new(transport, port), decoder));
            }
            Link::Polled(polling) => {
                tokio::spawn(polled::run(Opener::new(transport, port), decoder, polling));
            }
            // The D-Bus interface sends this sensor's bytes.
            Link::Caller => {
                let opened = PortEvent::Opened { batching_ms: 0, has_wire: false };
                tokio::spawn(async move { port.send(host_clock::now(), opened).await });
            }
            Link::Servos(servos) => {
                let task = ServoTask::new(*servos, config, handle.gimbal_command.clone());
                inputs.0.push(tokio::spawn(task.run(Opener::new(transport, port))));
            }
            Link::I2c(settings) => match virtual_chip.clone() {
                Some(chip) => i2c::spawn(path, move |_| Ok(chip.clone()), settings, port)?,
                None => i2c::spawn(path, i2c::open_bus, settings, port)?,
            },
            _ => bail!("the driver `{}` needs a kind of port that navd lacks", sensor.driver),
        }
    }
    if let Some(pps) = &config.pps {
        pps::spawn(pps.clone(), handle.clone())?;
    }
    Ok(inputs)
}
