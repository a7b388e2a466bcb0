//! Compares the sensor's mean speed with that of the fixes. That shows a wrong unit or a dead
//! sensor without any model, and so before the filter can be spoiled.

use serde::{Deserialize, Serialize};

use super::tuning::PLAUSIBLE_SCALES;
use crate::ekf::filter::Filter;
use crate::ekf::state::VELOCITY;
use crate::tuning::{
    FULL_WEIGHT_SIGMAS, LEAST_SPEED, MEMORY_SECONDS, SILENCE_SECONDS, TIMEOUT_SECONDS,
};

/// How many of each unit make one m/s, and the note for a sensor that reads so.
const WRONG_UNITS: [(f64, &str); 3] = [
    (3.6, "the wheel speed is left out: it is probably in km/h, not m/s"),
    (2.237, "the wheel speed is left out: it is probably in mph, not m/s"),
    (1.944, "the wheel speed is left out: it is probably in knots, not m/s"),
];

/// Fading sums over the time in which the vehicle surely moved, and fixes were fused.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SpeedCheck {
    seconds: f64,
    sensed_metres: f64,
    true_metres: f64,
    /// How far the water's current may have carried a boat.
    drifted_metres: f64,
}

impl SpeedCheck {
    /// Takes in a reading that stands for `seconds`. `current` is the most that it may differ from
    /// the speed over the ground without any fault.
    pub fn follow(&mut self, filter: &Filter, speed: f64, current: f64, seconds: f64) {
        let sd = filter.kalman.variance(VELOCITY.horizontal()).max().sqrt();
        let true_speed = filter.kinematics.velocity_ned.xy().norm();
        if true_speed > LEAST_SPEED.max(FULL_WEIGHT_SIGMAS * sd) {
            let kept = (-seconds / MEMORY_SECONDS).exp();
            self.seconds = self.seconds * kept + seconds;
            self.sensed_metres = self.sensed_metres * kept + speed * seconds;
            self.true_metres = self.true_metres * kept + true_speed * seconds;
            self.drifted_metres = self.drifted_metres * kept + current * seconds;
        }
    }

    fn fits(&self) -> bool {
        self.sensed_metres > PLAUSIBLE_SCALES.start * (self.true_metres - self.drifted_metres)
            && self.sensed_metres < PLAUSIBLE_SCALES.end * (self.true_metres + self.drifted_metres)
    }

    /// The sensor has agreed with the fixes.
    pub fn is_passed(&self) -> bool {
        self.seconds > SILENCE_SECONDS && self.fits()
    }

    /// Why the sensor is left out, once a late reading at pulling away cannot be the cause.
    pub fn note(&self) -> Option<&'static str> {
        let scale = self.sensed_metres / self.true_metres;
        let unit = WRONG_UNITS.iter().find(|(per_m_s, _)| (scale / per_m_s - 1.0).abs() < 0.07);
        let otherwise = "the wheel speed is left out, as it disagrees with the fixes: check the sensor, its unit and its distance per tick";
        (self.seconds > 2.0 * TIMEOUT_SECONDS && !self.fits())
            .then(|| unit.map_or(otherwise, |(_, note)| note))
    }
}
