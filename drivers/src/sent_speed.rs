//! Speeds that another program hands over. Each is eight bytes: m/s as a little-endian `f64`.
//!
//! As bytes, they are recorded and replayed like any device's.

use serde::{Deserialize, Serialize};

use crate::driver::Driver;
use crate::window::Window;
use crate::{Counts, Decoded, Link, Measures, OptionsError, options, scalar};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SentSpeed(Window);

impl Driver for SentSpeed {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        options::parse(options).map(|Options {}| Self::default())
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        let Self(window) = self;
        for &byte in bytes {
            window.push(byte);
            let Some(&number) = window.bytes().first_chunk() else { continue };
            if let Some(reading) = scalar::speed(f64::from_le_bytes(number)) {
                let span = window.accept(number.len());
                out.push(Decoded { reading, start: span.start, end: span.end });
            } else {
                window.count_bad_frame();
                window.skip_all();
            }
        }
    }

    fn restart(&mut self) {
        self.0.skip_all();
    }

    fn counts(&self) -> Counts {
        self.0.counts()
    }

    fn measures(&self) -> Measures {
        Measures::Speed
    }

    fn link(&self) -> Link {
        Link::Caller
    }
}
