//! What a source of pulses provides.

use anyhow::Result;

use crate::time::Monotonic;

pub trait Edges {
    /// Waits for the next edge and returns its time. Gives `None` within a second or two if there
    /// is none, so that the thread can notice a shutdown.
    fn wait(&mut self) -> Result<Option<Monotonic>>;
}
