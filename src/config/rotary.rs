//! The section `[rotary]`.

use anyhow::Result;
use serde::Deserialize;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Rotary {}

impl Rotary {
    pub(super) fn check(&self) -> Result<()> {
        Ok(())
    }
}
