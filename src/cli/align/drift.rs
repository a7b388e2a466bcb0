//! Measures how the slave drifts on its own, against the master's solutions that were withheld from
//! it.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};

use crate::calibration::transfer::Drift;
use crate::fusion::Solution;

/// The drift is reported this many seconds after the master is dropped, and at the end.
const MARKS: [f64; 8] = [1.0, 10.0, 30.0, 60.0, 120.0, 300.0, 1000.0, 3600.0];
/// At most this many withheld solutions wait for the slave to reach their time, which bounds the
/// memory.
const CAPACITY: usize = 1024;
/// Two solutions are compared only if they are fewer than this many seconds apart.
const MAX_APART: f64 = 0.1;

#[derive(Default)]
pub struct DriftLog {
    /// The master's solutions that await comparison, each with the seconds since the master was
    /// dropped.
    withheld: VecDeque<(Solution, f64)>,
    marked: Vec<Drift>,
    latest: Option<Drift>,
}

impl DriftLog {
    pub fn withhold(&mut self, master: &Solution, since_drop: f64) {
        if self.withheld.len() < CAPACITY {
            self.withheld.push_back((*master, since_drop));
        }
    }

    pub fn follow(&mut self, slave: &Solution) {
        while let Some((master, after_s)) =
            self.withheld.front().copied().filter(|(it, _)| it.gnss_time <= slave.gnss_time)
        {
            self.withheld.pop_front();
            let Some(drift) = between(slave, &master, after_s) else { continue };
            let before = self.latest.replace(drift).map_or(0.0, |it| it.after_s);
            if MARKS.iter().any(|&mark| before < mark && mark <= after_s) {
                self.marked.push(drift);
            }
        }
    }

    pub fn finish(mut self) -> Vec<Drift> {
        let last_mark = self.marked.last().map_or(f64::MIN, |it| it.after_s);
        self.marked.extend(self.latest.filter(|it| it.after_s > last_mark + 1.0));
        self.marked
    }
}

fn between(slave: &Solution, master: &Solution, after_s: f64) -> Option<Drift> {
    let ahead =
        Some(slave.gnss_time.seconds_since(master.gnss_time)).filter(|it| *it < MAX_APART)?;
    let (position, velocity, attitude) = (slave.position?, slave.velocity_ned?, slave.body_to_ned?);
    let acceleration = attitude.value * slave.force? + Vector3::z() * position.value.gravity();
    let moved = position.value.ned_from(&master.position?.value) - velocity.value * ahead;
    let turned_back = attitude.value * UnitQuaternion::from_scaled_axis(-slave.rate * ahead);
    Some(Drift {
        after_s,
        position_m: moved.norm(),
        position_sd_m: position.sd?.norm(),
        velocity_m_s: (velocity.value - acceleration * ahead - master.velocity_ned?.value).norm(),
        velocity_sd_m_s: velocity.sd?.norm(),
        attitude_deg: turned_back.angle_to(&master.body_to_ned?.value).to_degrees(),
        attitude_sd_deg: attitude.sd?.norm().to_degrees(),
    })
}
