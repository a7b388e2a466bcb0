//! Edges on a Raspberry Pi's pin, stamped by the kernel's interrupt handler.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use rppal::gpio::{Error, Gpio, InputPin, Trigger};

use super::edges::Edges;
use crate::daemon::host_clock;
use crate::time::Monotonic;

/// How long one wait for an edge lasts. It is longer than the second between pulses.
const PATIENCE: Duration = Duration::from_secs(2);
/// The pause before each wait. It keeps a fast signal on the wrong pin from flooding the pipeline.
const REST: Duration = Duration::from_millis(50);

pub struct Pin(InputPin);

impl Pin {
    pub fn open(number: u8, falling_edge: bool) -> Result<Self> {
        let open = || {
            let mut pin = Gpio::new()?.get(number)?.into_input();
            pin.set_interrupt(
                if falling_edge { Trigger::FallingEdge } else { Trigger::RisingEdge },
                None,
            )?;
            Ok(Self(pin))
        };
        open().map_err(|error| match error {
            Error::UnknownModel => anyhow!(
                "pps.gpio works only on a Raspberry Pi, and this is none that navd knows; use pps.device"
            ),
            Error::PermissionDenied(path) => {
                anyhow!("cannot open {path}; add navd's user to the group `gpio`")
            }
            other => anyhow!(
                "cannot watch GPIO {number} ({other}); if the pps-gpio overlay has it, use pps.device"
            ),
        })
    }
}

impl Edges for Pin {
    fn wait(&mut self) -> Result<Option<Monotonic>> {
        std::thread::sleep(REST);
        let Some(edge) = self.0.poll_interrupt(false, Some(PATIENCE))? else { return Ok(None) };
        let time = Monotonic(edge.timestamp.as_nanos().try_into()?);
        ensure!(
            host_clock::now().seconds_since(time).abs() < 60.0,
            "this kernel stamps edges with the wall clock; use Linux 5.7 or later, or pps.device"
        );
        Ok(Some(time))
    }
}
