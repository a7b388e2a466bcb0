//! Dual-axis rotational navigation (Chae et al. 2024).

use anyhow::Result;

use super::{Args, Printer};

pub fn run(_args: &Args, _printer: Printer) -> Result<()> {
    anyhow::bail!("not built")
}
