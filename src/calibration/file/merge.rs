//! Results of different methods, gathered into one sensor's calibration.

use anyhow::{Result, bail, ensure};

use super::{Calibration, Findings, Part};
use crate::calibration::triad::Triad;

impl Calibration {
    /// Replaces the parts that `newer` has, and keeps the rest. A flagged part never replaces a
    /// good one. The axes are those of the newest result that has a gyro or an accelerometer.
    pub fn updated_with(&self, newer: &Self) -> Result<Self> {
        let (old, new) = (&*self.findings, &*newer.findings);
        if let (Some(old), Some(new)) = (&old.sensor, &new.sensor) {
            ensure!(old == new, "it belongs to the sensor {old:?}, not to {new:?}");
        }
        let (replaced, kept): (Vec<_>, Vec<_>) =
            old.parts().into_iter().partition(|part| new.parts().contains(part));
        if let Some(part) = replaced.iter().find(|&&it| new.is_flagged(it) && !old.is_flagged(it)) {
            bail!(
                "its good [{}] is kept, because the new one has warnings or undetermined parameters",
                part.name()
            );
        }

        let inertial = |it: &&Findings| it.gyro.is_some() || it.accel.is_some();
        let datum = [new, old].into_iter().find(inertial).unwrap_or(new);
        let axes = datum.mounting();
        let choose = |part: fn(&Findings) -> &Option<Triad>| {
            let source = if part(new).is_some() { new } else { old };
            let triad = part(source).clone()?;
            // A triad from the result that defines the axes needs no rotation, and is kept bit for
            // bit.
            let mounting = source.mounting();
            Some(if mounting == axes { triad } else { triad.turned(&(mounting.inverse() * axes)) })
        };

        let mut flagged: Vec<Part> = kept.into_iter().filter(|&it| old.is_flagged(it)).collect();
        let sources = if flagged.is_empty() { vec![new] } else { vec![old, new] };
        flagged.extend(new.parts().into_iter().filter(|&part| new.is_flagged(part)));
        let gather = |list: fn(&Findings) -> &Vec<String>| {
            let mut texts: Vec<String> = Vec::new();
            for text in sources.iter().flat_map(|source| list(source)) {
                if !texts.contains(text) {
                    texts.push(text.clone());
                }
            }
            texts
        };
        Findings {
            sensor: new.sensor.clone().or(old.sensor.clone()),
            driver: new.driver.clone().or(old.driver.clone()),
            undetermined: gather(|it| &it.undetermined),
            warnings: gather(|it| &it.warnings),
            flagged,
            gyro: choose(|it| &it.gyro),
            accel: choose(|it| &it.accel),
            mag: choose(|it| &it.mag),
            noise: new.noise.or(old.noise),
            reference: datum.reference.clone(),
            ..Findings::default()
        }
        .try_into()
    }
}
