//! What an output is given to start with, and what it gives back.

use std::any::Any;

use crate::bus::Bus;
use crate::config::Config;
use crate::daemon::handle::Handle;

pub struct OutputContext<'a> {
    pub config: &'a Config,
    pub handle: &'a Handle,
    pub bus: BusChoice,
}

/// Where the command line asks for the D-Bus interface to be served.
#[derive(Clone, Copy)]
pub enum BusChoice {
    /// The daemon does not start unless it can serve on this bus.
    Only(Bus),
    /// The demo's default, which also works on a machine without a session bus.
    SessionOrPrivateSocket,
}

/// A value that is dropped when the daemon stops, if the output has something to clean up.
pub type Running = Option<Box<dyn Any>>;
