//! The section `[transfer]`.

use anyhow::Result;
use serde::Deserialize;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Transfer {}

impl Transfer {
    pub(super) fn check(&self) -> Result<()> {
        Ok(())
    }
}
