//! Something that stands in a sensor's way, and what to do about it.

use serde::Serialize;

#[derive(Debug, PartialEq, Serialize)]
pub struct Problem {
    pub cause: String,
    pub remedy: String,
}

impl Problem {
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }
}
