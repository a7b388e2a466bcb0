//! Gyro-free navigation (Son et al. 2022).

use anyhow::Result;

use super::{Args, Printer};

pub fn run(_args: &Args, _printer: Printer) -> Result<()> {
    anyhow::bail!("not built")
}
