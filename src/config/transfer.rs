//! The section `[transfer]`.

use anyhow::{Result, ensure};
use nalgebra::{UnitQuaternion, Vector3};
use serde::Deserialize;

use super::MAX_LEVER_M;
use crate::fusion::transfer::{Matching, Method, Settings, Tuning};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Transfer {
    /// The master's name, by default the reference. The slave is by default the target.
    pub master: Option<String>,
    pub slave: Option<String>,
    #[serde(rename = "match")]
    pub matching: Option<Matching>,
    pub method: Method,
    pub tuning: Option<Tuning>,
    pub lever_m: [f64; 3],
    pub mounting_deg: Option<[f64; 3]>,
}

impl Transfer {
    pub fn settings(&self) -> Settings {
        let rotation =
            |degrees| UnitQuaternion::from_scaled_axis(Vector3::from(degrees).map(f64::to_radians));
        Settings {
            method: self.method,
            matching: self.matching.unwrap_or_default(),
            tuning: self.tuning.unwrap_or_default(),
            lever: self.lever_m.into(),
            slave_to_master: self.mounting_deg.map(rotation),
        }
    }

    pub fn check(&self) -> Result<()> {
        let within = |values: [f64; 3], limit: f64| values.iter().all(|it| it.abs() <= limit);
        ensure!(
            within(self.lever_m, MAX_LEVER_M),
            "transfer.lever_m must be in metres, and within {MAX_LEVER_M}"
        );
        ensure!(
            self.mounting_deg.is_none_or(|degrees| within(degrees, 360.0)),
            "transfer.mounting_deg must be within 360"
        );
        ensure!(
            self.master.is_none() || self.master != self.slave,
            "transfer.master and transfer.slave name the same sensor; name two IMUs"
        );
        let published = self.method == Method::Yang;
        ensure!(
            !(published && self.matching == Some(Matching::VelocityAttitude)),
            "the method `yang` matches velocity alone; leave out `match`, or use the method `navd`"
        );
        ensure!(
            published || self.tuning.is_none(),
            "only the method `yang` has tunings; choose it, or leave out `tuning`"
        );
        Ok(())
    }
}
