//! A perfect rate table, which runs each step of a programme for five seconds.

use std::fmt::Write;

use nalgebra::{UnitQuaternion, Vector3};

use crate::motion::{Motion, ease_in};
use navd_fusion::internal::earth::{Geodetic, LocalEarth, from_euler_zyx};

const STEP_S: f64 = 5.0;
/// The seconds that the table takes to speed up, to slow down, or to move to a pose.
const RAMP_S: f64 = 0.8;

#[derive(Clone, Copy)]
enum Setting {
    /// A rate about each axis, in deg/s.
    Rate(Vector3<f64>),
    /// Roll and pitch, in degrees.
    Pose(f64, f64),
}

pub struct RateTable {
    /// Each step, with the attitude that it starts from.
    steps: Vec<(Setting, UnitQuaternion<f64>)>,
}

impl RateTable {
    /// Three rates each way about each axis, and eight poses 45° apart about x and about y.
    pub fn programme(top_deg_s: f64) -> Self {
        let thirds = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].map(|n: f64| (top_deg_s * n / 3.0).round());
        let rates =
            (0..3).flat_map(|axis| thirds.map(|rate| Setting::Rate(Vector3::ith(axis, rate))));
        let rolls = (0..8).map(|n| Setting::Pose(45.0 * f64::from(n), 0.0));
        let pitches = [1, 2, 3, 5, 6, 7].map(|n| Setting::Pose(0.0, 45.0 * f64::from(n)));
        let (mut attitude, mut steps) = (UnitQuaternion::identity(), Vec::new());
        for step in rates.chain(rolls).chain(pitches) {
            steps.push((step, attitude));
            attitude = step.attitude(attitude, STEP_S);
        }
        Self { steps }
    }

    pub fn seconds(&self) -> f64 {
        self.steps.len() as f64 * STEP_S
    }

    /// The programme, as `navctl calibrate rate-table` reads it.
    pub fn plan(&self) -> String {
        let mut text =
            format!("gravity_m_s2 = {}\nstep = [\n", LocalEarth::at(&self.origin()).gravity);
        for (step, _) in &self.steps {
            let _ = match step {
                Setting::Rate(rate) => {
                    writeln!(text, "  {{ rate_deg_s = {:?} }},", rate.as_slice())
                }
                Setting::Pose(roll, pitch) => {
                    writeln!(text, "  {{ roll_deg = {roll}, pitch_deg = {pitch} }},")
                }
            };
        }
        text + "]\n"
    }
}

impl Setting {
    fn attitude(self, start: UnitQuaternion<f64>, t: f64) -> UnitQuaternion<f64> {
        let turn = match self {
            Self::Rate(rate) => {
                // The integral of a rate that rises evenly and is then held.
                let run_up = |t: f64| {
                    (t.clamp(0.0, RAMP_S).powi(2) / (2.0 * RAMP_S)) + (t - RAMP_S).max(0.0)
                };
                rate.map(f64::to_radians) * (run_up(t) - run_up(t - (STEP_S - RAMP_S)))
            }
            Self::Pose(roll, pitch) => {
                let pose = from_euler_zyx(&Vector3::new(roll, pitch, 0.0).map(f64::to_radians));
                (start.inverse() * pose).scaled_axis() * ease_in(t, 0.0, 2.0 * RAMP_S)
            }
        };
        start * UnitQuaternion::from_scaled_axis(turn)
    }
}

impl Motion for RateTable {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(37.54, 127.08, 45.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let index = ((t / STEP_S) as usize).min(self.steps.len() - 1);
        let (step, start) = self.steps[index];
        (Vector3::zeros(), step.attitude(start, t - index as f64 * STEP_S))
    }
}
