//! The section `[pps]`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde::Deserialize;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Pps {
    device: Option<PathBuf>,
    gpio: Option<u8>,
    falling_edge: bool,
}

pub enum PulseSource<'a> {
    Kernel(&'a Path),
    Gpio { pin: u8, falling_edge: bool },
}

impl Pps {
    pub fn source(&self) -> Result<PulseSource<'_>> {
        match (&self.device, self.gpio, self.falling_edge) {
            (Some(device), None, false) => Ok(PulseSource::Kernel(device)),
            (Some(_), None, true) => {
                bail!(
                    "pps.falling_edge is for `gpio`; give the pps-gpio overlay `assert_falling_edge`"
                )
            }
            (None, Some(pin), falling_edge) => Ok(PulseSource::Gpio { pin, falling_edge }),
            _ => bail!(
                "[pps] takes either `device`, such as \"/dev/pps0\", or `gpio`, a BCM pin number"
            ),
        }
    }
}
