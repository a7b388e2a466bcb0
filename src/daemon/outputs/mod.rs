//! The daemon's live outputs: a file or folder each, and one table that lists them.
//!
//! An output spawns its own tasks, which watch the engine through its `Handle`. The engine never
//! waits for an output, so a slow client cannot delay the pipeline.

mod context;
mod dbus;
mod nmea;

use std::pin::Pin;

use anyhow::Result;

use super::handle::Handle;
use crate::config::Config;
pub use context::BusChoice;
use context::{OutputContext, Running};

/// Starts an output, or does nothing if the config leaves it off. An error stops the daemon.
type Start = for<'a> fn(OutputContext<'a>) -> Pin<Box<dyn Future<Output = Result<Running>> + 'a>>;

/// The outputs start in this order. D-Bus is first, because its name keeps a second daemon out.
const OUTPUTS: &[Start] =
    &[|context| Box::pin(dbus::start(context)), |context| Box::pin(nmea::start(context))];

/// The caller keeps the result for as long as the outputs are to serve.
pub async fn start(config: &Config, handle: &Handle, bus: BusChoice) -> Result<Vec<Running>> {
    let mut running = Vec::new();
    for start in OUTPUTS {
        running.push(start(OutputContext { config, handle, bus }).await?);
    }
    Ok(running)
}
