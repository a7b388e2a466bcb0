//! A short name that is stored in place, so that it is cheap to copy and to compare.

use std::fmt;

use serde::{Deserialize, Serialize};

const CAPACITY: usize = 16;

/// Unlike a `&'static str`, it can be read back from a checkpoint.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Name([u8; CAPACITY]);

impl Name {
    /// In a constant, a text that is too long fails to compile.
    pub const fn new(text: &str) -> Self {
        assert!(text.len() <= CAPACITY, "a name has at most 16 bytes");
        let mut bytes = [0; CAPACITY];
        bytes.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
        Self(bytes)
    }

    /// A number that sorts as the text does.
    pub fn number(self) -> u128 {
        u128::from_be_bytes(self.0)
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
