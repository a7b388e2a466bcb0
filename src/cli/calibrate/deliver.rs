//! Where a method's result goes: the terminal, the calibration file and the report.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::calibration::{Calibration, Outcome};
use crate::cli::imu_input::Source;
use crate::cli::printer::Printer;
use crate::config::read_text;
use crate::export::whole_file::write_text;
use crate::report::Page;

#[derive(clap::Args)]
pub struct Destinations {
    /// Write the calibration to this file, keeping the parts of it that this method does not find
    #[arg(short, long, value_name = "CAL.toml")]
    pub output: Option<PathBuf>,
    /// Write a report with plots, as one HTML file
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
}

impl Destinations {
    pub fn deliver<T: Outcome>(
        &self,
        result: Result<T>,
        source: &Source,
        printer: Printer,
    ) -> Result<()> {
        let result = result.with_context(|| source.label.clone());
        let page = result.as_ref().map_or_else(|cause| Page::refusal(T::TITLE, cause), T::page);
        let page = page.about(&source.label);
        let inputs: Vec<&Path> = source.files.iter().map(PathBuf::as_path).collect();
        // The files are written first, so that a closed pipe cannot lose them. The result is
        // printed even if writing fails.
        let saved = match (&result, &self.output) {
            (Ok(outcome), Some(path)) => save(outcome, source, path, &inputs),
            _ => Ok(()),
        };
        let protected = [&inputs[..], self.output.as_deref().as_slice()].concat();
        let reported =
            self.report.iter().try_for_each(|path| write_text(path, &protected, &page.to_html()));
        let printed = printer.print_as(&result?, &page);
        saved.and(reported).and(printed)
    }
}

fn save(outcome: &impl Outcome, source: &Source, path: &Path, inputs: &[&Path]) -> Result<()> {
    let mut calibration = Calibration::try_from(outcome.findings())?;
    if let Some((name, driver)) = &source.sensor {
        calibration = calibration.for_sensor(name, driver)?;
    }
    let existing = path.is_file().then(|| read_text(path).ok()).flatten();
    if let Some(text) = existing.filter(|text| text.contains("format_version")) {
        let found = calibration.parts();
        calibration = Calibration::from_toml(&text)
            .and_then(|existing| existing.updated_with(&calibration))
            .with_context(|| {
                format!("{} is left as it is; choose another output", path.display())
            })?;
        for part in calibration.parts().into_iter().filter(|part| !found.contains(part)) {
            tracing::warn!("{} keeps its earlier [{}]", path.display(), part.name());
        }
    }
    write_text(path, inputs, &calibration.to_toml())
}
