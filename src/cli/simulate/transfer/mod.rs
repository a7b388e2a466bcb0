//! Transfer alignment (Yang et al. 2015).

use anyhow::Result;

use super::{Args, Printer};

pub fn run(_args: &Args, _printer: Printer) -> Result<()> {
    anyhow::bail!("not built")
}
