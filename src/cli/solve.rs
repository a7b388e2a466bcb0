//! `navctl solve`.

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: super::Printer) -> anyhow::Result<()> {
    anyhow::bail!("not available in this build")
}
