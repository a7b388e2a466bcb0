//! Reading and checking a driver's options.

use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;

/// A driver's name or one of its options is wrong. The text names it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct OptionsError(pub(crate) String);

impl OptionsError {
    pub(crate) fn bad_value(key: &str, problem: impl std::fmt::Display) -> Self {
        Self(format!("`{key}`: {problem}"))
    }
}

/// `Options` should deny unknown fields.
pub(crate) fn parse<Options: DeserializeOwned>(
    table: toml::Table,
) -> Result<Options, OptionsError> {
    // toml names the key on a line of its own.
    table.try_into().map_err(|error| OptionsError(error.to_string().trim().replace('\n', " ")))
}

pub(crate) fn within(
    key: &str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<f64, OptionsError> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (least, most) = range.into_inner();
    Err(OptionsError::bad_value(key, format!("{value} is not between {least} and {most}")))
}

pub(crate) fn filter_delay_s(filter_delay_ms: f64) -> Result<f64, OptionsError> {
    Ok(within("filter_delay_ms", filter_delay_ms, 0.0..=1000.0)? * 1e-3)
}
