//! What a source of pulses provides.

use anyhow::Result;

use crate::time::Monotonic;

pub trait Edges {
    /// When the next edge came, or `None` after at most a second or two.
    fn wait(&mut self) -> Result<Option<Monotonic>>;
}
