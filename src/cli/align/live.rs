//! `navctl align --live`: fetches the running daemon's present alignment.

use anyhow::{Context, Result};

use super::args::Args;
use crate::calibration::transfer::Alignment;
use crate::calibration::{Calibration, Outcome};
use crate::cli::imu_input::Source;
use crate::cli::printer::Printer;

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let client = args.bus.connect()?;
    let report = client.report()?;
    let status = report.status.transfer;
    let status = status.context("the daemon is not aligning; add [transfer] to its config")?;
    let slave = report.status.sensors.iter().find(|it| Some(&it.name) == status.slave.as_ref());
    let source = Source {
        label: "the running daemon".into(),
        sensor: slave.map(|it| (it.name.clone(), it.driver.clone())),
        files: Vec::new(),
    };
    let alignment = Alignment::new(status);
    let findings = alignment.as_ref().ok().map(Outcome::findings);
    args.destinations.deliver(alignment, &source, printer)?;
    if let Some(findings) = findings.filter(|_| args.install) {
        let text = Calibration::try_from(findings)?.to_toml();
        let sensor = client.install_calibration(slave.map_or("", |it| &it.name), &text, false);
        let sensor = sensor.context("cannot install the result")?;
        eprintln!("The new calibration of {sensor} is in force.");
        eprintln!("To undo this: navctl calibrate revert --sensor {sensor}");
    }
    Ok(())
}
