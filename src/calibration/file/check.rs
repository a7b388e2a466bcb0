//! What a calibration must satisfy before it may touch a sample.

use anyhow::{Result, bail, ensure};

use super::Findings;
use super::findings::FORMAT_VERSION;
use crate::calibration::triad::Triad;

/// No number in a calibration may be larger, so that corrected samples and their squares stay
/// finite.
const MAX_NUMBER: f64 = 1e9;

pub fn version(version: u32) -> Result<()> {
    match version {
        0 => bail!("`format_version` is 0, but versions start at 1"),
        1..=FORMAT_VERSION => Ok(()),
        _ => bail!(
            "this calibration has format version {version}, and this navd reads up to \
             {FORMAT_VERSION}; update navd, or calibrate again"
        ),
    }
}

pub fn findings(findings: &Findings) -> Result<()> {
    version(findings.format_version)?;
    ensure!(
        !findings.parts().is_empty(),
        "the calibration has none of [gyro], [accel], [mag] and [noise]; it may be cut short"
    );
    for (name, part) in
        [("gyro", &findings.gyro), ("accel", &findings.accel), ("mag", &findings.mag)]
    {
        part.iter().try_for_each(|part| triad(name, part))?;
    }
    let noises = findings.noise.iter().flat_map(|noise| [noise.gyro, noise.accel]).flatten();
    ensure!(
        noises.flat_map(|it| [it.density, it.bias_walk]).all(|value| (0.0..100.0).contains(&value)),
        "[noise] holds a number that is negative, not finite, or too large for SI units"
    );
    Ok(())
}

fn triad(name: &str, triad: &Triad) -> Result<()> {
    let mut sigmas = triad.matrix_sd.iter().chain(&triad.bias_sd);
    let force = triad.force.iter().flat_map(|it| it.matrix.iter().chain(&it.anisoelastic));
    let square = triad.square.iter().flat_map(|it| &it.factor);
    let temperature = triad
        .temperature
        .iter()
        .flat_map(|it| it.bias_per_c.iter().chain(&it.range_c).chain([&it.reference_c]));
    let values = triad.matrix.iter().chain(&triad.bias).chain(force).chain(square);
    ensure!(
        values.chain(temperature).chain(sigmas.clone()).all(|value| value.abs() < MAX_NUMBER),
        "[{name}] holds a number that is not finite, or absurdly large; calibrate again"
    );
    ensure!(sigmas.all(|&sd| sd >= 0.0), "[{name}] holds a negative sigma");
    ensure!(triad.force.is_none() || name == "gyro", "only [gyro] can have a `force` table");
    ensure!(triad.square.is_none() || name == "accel", "only [accel] can have a `square` table");
    ensure!(
        triad.temperature.iter().all(|it| it.range_c[0] <= it.range_c[1]),
        "[{name}.temperature] must give `range_c` from low to high"
    );
    let gains = triad.matrix.singular_values();
    ensure!(
        gains.min() > 1e-6 * gains.max().max(1e-3),
        "the matrix of [{name}] cannot be inverted; calibrate again"
    );
    Ok(())
}
