//! Chooses a reference and a target among a log's IMUs.

use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::cli::imu_input::Source;
use crate::config::{Role, choose_imu};
use crate::import::LoggedSensor;
use crate::measurement::ImuSample;
use crate::session::imu_samples::ImuChoice;

/// The reference's samples and the target's.
pub type Pair = [Vec<ImuSample>; 2];

/// The names that the user gave. Without one, an IMU is chosen by its role.
#[derive(Clone, Copy)]
pub struct PairNames<'a> {
    pub reference: Option<&'a Path>,
    pub target: Option<&'a Path>,
}

impl PairNames<'_> {
    pub fn choose(self, log: &Path, sensors: &[LoggedSensor]) -> Result<(Source, [ImuChoice; 2])> {
        let find = |name: Option<&Path>, role: Role| {
            let all = sensors.iter().map(|it| (it.name.as_str(), it.role));
            let found = choose_imu(all, name.map(Path::to_string_lossy).as_deref(), role);
            found.with_context(|| format!("choose an IMU with --{} NAME", role.name()))
        };
        let reference = find(self.reference, Role::Reference)?;
        let target = find(self.target, Role::Target)?;
        let [reference_name, target_name] = [reference, target].map(|index| &sensors[index].name);
        if reference == target {
            bail!("{target_name} cannot be its own reference; with one IMU, use `calibrate poses`");
        }
        let label = format!("{target_name} against {reference_name} in {}", log.display());
        let source = Source { label, ..Source::in_log(log, &sensors[target]) };
        Ok((source, [ImuChoice::Corrected(reference), ImuChoice::Raw(target)]))
    }
}
