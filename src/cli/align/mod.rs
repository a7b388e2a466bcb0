//! `navctl align`.

use anyhow::Result;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: &Args, _printer: super::Printer) -> Result<()> {
    anyhow::bail!("not built")
}
