//! A rig's settings, written as the keys of the daemon's `[rotary]` section.

use nalgebra::Vector3;
use navd_fusion::internal::earth::Geodetic;
use navd_fusion::internal::measurement::Gimbals;
use navd_fusion::internal::rotary::{Order, Plan, Scheme, Settings, Stabilisation, Start};
use navd_fusion::internal::{self as fusion, Grade};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    #[serde(default)]
    motors: bool,
    #[serde(default)]
    order: Order,
    #[serde(default)]
    stabilisation: Stabilisation,
    move_s: Option<f64>,
    rest_s: Option<f64>,
    inner_travel_deg: Option<f64>,
    outer_travel_deg: Option<f64>,
    max_rate_deg_s: Option<f64>,
    start_lat_deg: Option<f64>,
    start_lon_deg: Option<f64>,
    start_height_m: Option<f64>,
    start_heading_deg: Option<f64>,
    moored_s: Option<f64>,
}

pub fn settings(keys: &str, lever: Vector3<f64>, grade: Grade) -> Settings {
    let keys: Keys = toml::from_str(keys).unwrap();
    let berth = |(lat, lon)| Geodetic::from_degrees(lat, lon, keys.start_height_m.unwrap_or(0.0));
    Settings {
        motors: keys.motors,
        start: Start {
            position: keys.start_lat_deg.zip(keys.start_lon_deg).map(berth),
            heading: keys.start_heading_deg.map(f64::to_radians),
            moored_seconds: keys.moored_s.unwrap_or(600.0),
        },
        plan: Plan {
            scheme: Scheme {
                order: keys.order,
                move_seconds: keys.move_s.unwrap_or(10.0),
                rest_seconds: keys.rest_s.unwrap_or(180.0),
            },
            stabilisation: keys.stabilisation,
            travel: Gimbals {
                inner: keys.inner_travel_deg.unwrap_or(360.0).to_radians(),
                outer: keys.outer_travel_deg.unwrap_or(225.0).to_radians(),
            },
            max_rate: keys.max_rate_deg_s.unwrap_or(60.0).to_radians(),
        },
        rig: fusion::Settings { lever, grade, ..Default::default() },
    }
}
