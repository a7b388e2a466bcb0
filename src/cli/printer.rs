//! Prints a command's result as text or as JSON.

use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;

/// How a command prints its result.
#[derive(Clone, Copy)]
pub struct Printer {
    pub json: bool,
}

impl Printer {
    pub fn print(self, result: &(impl Serialize + std::fmt::Display)) -> Result<()> {
        self.print_as(result, result)
    }

    pub fn print_as(self, json: &impl Serialize, text: &impl std::fmt::Display) -> Result<()> {
        let text = if self.json { serde_json::to_string(json)? } else { text.to_string() };
        Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
    }
}
