//! The section `[rotary]`.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::Navigation;
use crate::earth::Geodetic;
use crate::fusion::rotary::{Order, Plan, Scheme, Settings, Stabilisation, Start};
use crate::fusion::{self, Grade};
use crate::measurement::Gimbals;

/// Stabilising needs at least this many degrees of travel beyond what the rotation scheme takes.
const STABILISING_DEG: f64 = 10.0;
const MAX_TRAVEL_DEG: f64 = 3600.0;
const MAX_RATE_DEG_S: f64 = 360.0;
const DAY_S: f64 = 86_400.0;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Rotary {
    /// The motors stay off unless this is set.
    pub motors: bool,
    /// The name of the IMU that is in the gimbals.
    pub imu: Option<String>,
    pub order: Order,
    pub move_s: f64,
    pub rest_s: f64,
    pub stabilisation: Stabilisation,
    pub inner_travel_deg: f64,
    pub outer_travel_deg: f64,
    pub max_rate_deg_s: f64,
    pub start_lat_deg: Option<f64>,
    pub start_lon_deg: Option<f64>,
    pub start_height_m: f64,
    pub start_heading_deg: Option<f64>,
    pub moored_s: f64,
}

impl Default for Rotary {
    fn default() -> Self {
        Self {
            motors: false,
            imu: None,
            order: Order::default(),
            move_s: 10.0,
            rest_s: 180.0,
            stabilisation: Stabilisation::default(),
            inner_travel_deg: 360.0,
            outer_travel_deg: 225.0,
            max_rate_deg_s: 60.0,
            start_lat_deg: None,
            start_lon_deg: None,
            start_height_m: 0.0,
            start_heading_deg: None,
            moored_s: 600.0,
        }
    }
}

impl Rotary {
    /// How far each gimbal may turn either way from zero, in radians.
    pub fn travel(&self) -> Gimbals {
        Gimbals {
            inner: self.inner_travel_deg.to_radians(),
            outer: self.outer_travel_deg.to_radians(),
        }
    }

    pub fn max_rate(&self) -> f64 {
        self.max_rate_deg_s.to_radians()
    }

    pub fn plan(&self) -> Plan {
        let (order, move_seconds, rest_seconds) = (self.order.clone(), self.move_s, self.rest_s);
        Plan {
            scheme: Scheme { order, move_seconds, rest_seconds },
            stabilisation: self.stabilisation,
            travel: self.travel(),
            max_rate: self.max_rate(),
        }
    }

    /// The navigator's settings. In this mode `navigation.lever_m` leads from the gimbals' centre
    /// to the antenna, in the hull's axes.
    pub fn settings(&self, navigation: &Navigation, grade: Grade) -> Settings {
        let place = |(lat, lon)| Geodetic::from_degrees(lat, lon, self.start_height_m);
        Settings {
            motors: self.motors,
            plan: self.plan(),
            start: Start {
                position: self.start_lat_deg.zip(self.start_lon_deg).map(place),
                heading: self.start_heading_deg.map(f64::to_radians),
                moored_seconds: self.moored_s,
            },
            rig: fusion::Settings { grade, ..navigation.settings() },
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        for (key, value, least, most) in [
            ("move_s", Some(self.move_s), 1.0, DAY_S),
            ("rest_s", Some(self.rest_s), 0.0, DAY_S),
            ("inner_travel_deg", Some(self.inner_travel_deg), 0.0, MAX_TRAVEL_DEG),
            ("outer_travel_deg", Some(self.outer_travel_deg), 0.0, MAX_TRAVEL_DEG),
            ("max_rate_deg_s", Some(self.max_rate_deg_s), 1.0, MAX_RATE_DEG_S),
            ("start_lat_deg", self.start_lat_deg, -89.0, 89.0),
            ("start_lon_deg", self.start_lon_deg, -180.0, 180.0),
            ("start_height_m", Some(self.start_height_m), -1000.0, 9000.0),
            ("start_heading_deg", self.start_heading_deg, -360.0, 360.0),
            ("moored_s", Some(self.moored_s), 10.0, DAY_S),
        ] {
            if let Some(value) = value {
                let within = (least..=most).contains(&value);
                ensure!(within, "rotary.{key} is {value}; it must be from {least} to {most}");
            }
        }
        ensure!(
            self.start_lat_deg.is_some() == self.start_lon_deg.is_some(),
            "rotary.start_lat_deg and start_lon_deg go together: give both or neither"
        );
        let (reach, stabilisation) = (self.order.reach(), self.stabilisation);
        for (gimbal, travel, reach, stabilises) in [
            (
                "inner",
                self.inner_travel_deg,
                reach.inner,
                stabilisation == Stabilisation::RollAndHeading,
            ),
            ("outer", self.outer_travel_deg, reach.outer, stabilisation != Stabilisation::None),
        ] {
            let reach = reach.to_degrees().round();
            let margin = if stabilises { STABILISING_DEG } else { Plan::CLEARANCE.to_degrees() };
            let needed = (reach + margin).round();
            ensure!(
                travel >= needed,
                "rotary.order takes the {gimbal} gimbal to {reach}°, which needs a travel of \
                 {needed}°, but rotary.{gimbal}_travel_deg is {travel}: change the order, or \
                 the limit if the cable allows"
            );
        }
        let peak = self.plan().scheme.peak_rate().to_degrees();
        ensure!(
            peak <= self.max_rate_deg_s + 1e-9,
            "a half turn in rotary.move_s = {} peaks at {peak:.1} deg/s, beyond \
             rotary.max_rate_deg_s = {}: lengthen the move",
            self.move_s,
            self.max_rate_deg_s
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_scheme_that_would_wind_up_or_pass_a_limit_is_refused() {
        for (keys, cause) in [
            ("order = 'I+ O+ I-'", "winds the outer gimbal up by 180°"),
            ("order = 'I+ X-'", "\"X-\" is no move"),
            ("order = ''", "2 to 256 moves"),
            ("order = 'O+ O+ O- O-'", "takes the outer gimbal to 360°"),
            ("outer_travel_deg = 185", "needs a travel of 190°"),
            ("inner_travel_deg = 180", "needs a travel of 182°"),
            ("move_s = 3", "peaks at 90.0 deg/s"),
            ("rest_s = nan", "rotary.rest_s is NaN"),
            ("start_lat_deg = 36", "both or neither"),
        ] {
            let error = Config::parse(&format!("[rotary]\n{keys}")).map(|_| ()).unwrap_err();
            assert!(format!("{error:#}").contains(cause), "{error:#}");
        }
    }

    #[test]
    fn the_keys_reach_the_navigator_in_si_units() {
        let text = "[navigation]\nlever_m = [1, 2, 3]\n[rotary]\nmotors = true\nrest_s = 5\n\
        start_lat_deg = 36\nstart_lon_deg = 129\nstart_height_m = 7\nstart_heading_deg = 90";
        let config = Config::parse(text).unwrap();
        let settings = config.rotary.unwrap().settings(&config.navigation, Grade::FibreOptic);
        let position = Some(Geodetic::from_degrees(36.0, 129.0, 7.0));
        let heading = Some(std::f64::consts::FRAC_PI_2);
        assert_eq!(settings.start, Start { position, heading, moored_seconds: 600.0 });
        assert_eq!(
            (settings.plan.scheme.move_seconds, settings.plan.scheme.rest_seconds),
            (10.0, 5.0)
        );
        assert_eq!(settings.plan.travel.outer, 225f64.to_radians());
        assert_eq!(settings.plan.max_rate, 60f64.to_radians());
        assert_eq!(
            (settings.rig.lever, settings.rig.grade),
            ([1.0, 2.0, 3.0].into(), Grade::FibreOptic)
        );
        assert!(settings.motors);
    }
}
