//! Runs new navigators on a session's measurements, in ways that the daemon does not: on one IMU
//! only, without some fixes, or keeping the smoother's forward log.

use anyhow::Result;

use super::replay::{Replay, ReplayStep};
use crate::config::Config;
use crate::fusion::Solution;
use crate::measurement::GnssFix;
use crate::pipeline::{Navigation, Pipeline};
use crate::time::Monotonic;

#[derive(Clone, Copy)]
pub struct Renavigation {
    /// The one IMU that may navigate. `None` selects among them as the daemon does.
    pub only: Option<usize>,
    pub keeps_forward_log: bool,
}

pub enum RenavigationEvent<'a> {
    Event(Monotonic),
    /// A fix, which is fused unless the visitor sets `admitted` to false.
    Fix {
        fix: &'a GnssFix,
        admitted: &'a mut bool,
    },
    /// A solution from the `Renavigation` at this index.
    Solution {
        index: usize,
        solution: &'a Solution,
        navigation: &'a Navigation,
    },
}

impl Replay {
    pub fn renavigate(
        self,
        config: &Config,
        ways: &[Renavigation],
        mut visit: impl FnMut(&Pipeline, RenavigationEvent<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut navigations = Vec::new();
        for way in ways {
            let mut navigation = Navigation::new(config)?;
            way.only.inspect(|&imu| navigation.keep_only(imu));
            if way.keeps_forward_log {
                navigation.keep_forward_logs();
            }
            navigations.push(navigation);
        }
        let mut calibrations = vec![None; config.sensors().count()];
        self.without_navigating()?.run_and_warn(|pipeline, step| {
            let ReplayStep::Event(event, outputs) = step else { return Ok(()) };
            visit(pipeline, RenavigationEvent::Event(event.time))?;
            for (sensor, known) in calibrations.iter_mut().enumerate() {
                let (old, new) = (known.as_ref(), pipeline.calibration(sensor));
                if old != new {
                    navigations.iter_mut().for_each(|it| it.recalibrated(sensor, old, new));
                    *known = new.cloned();
                }
            }
            for output in outputs {
                let mut admitted = true;
                if let Some((_, fix)) = navigations.iter().find_map(|it| it.fix_to_fuse(output)) {
                    visit(pipeline, RenavigationEvent::Fix { fix, admitted: &mut admitted })?;
                }
                for (index, navigation) in navigations.iter_mut().enumerate().filter(|_| admitted) {
                    if let Some(solution) = &navigation.take(output) {
                        visit(
                            pipeline,
                            RenavigationEvent::Solution { index, solution, navigation },
                        )?;
                    }
                }
            }
            Ok(())
        })
    }
}
