//! The section `[array]`.

use anyhow::Result;
use serde::Deserialize;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Array {}

impl Array {
    pub(super) fn check(&self) -> Result<()> {
        Ok(())
    }
}
