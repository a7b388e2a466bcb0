//! `navctl calibrate`.

#[derive(clap::Subcommand)]
pub enum Command {
    /// Calibrate a target IMU against a reference that moved with it
    Reference,
}

pub fn run(_: Command, _: super::Printer) -> anyhow::Result<()> {
    anyhow::bail!("not available in this build")
}
