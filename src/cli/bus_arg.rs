//! The flag of the commands that talk to the daemon.

use anyhow::Result;

use crate::bus::Bus;
use crate::bus::client::Client;

#[derive(clap::Args)]
pub struct BusArg {
    /// Where the daemon is [default: a running demo, then the session bus, then the system bus]
    #[arg(long, global = true, value_enum)]
    pub bus: Option<Bus>,
}

impl BusArg {
    pub fn connect(&self) -> Result<Client> {
        Client::connect(self.bus)
    }
}
