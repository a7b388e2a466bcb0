//! The noise of an IMU that lay still: its Allan deviation, and the terms read from that.

mod allan;
mod page;
mod result;
mod stream;
mod terms;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result, ensure};

use self::result::NoiseAnalysis;
use self::result::REMEDY;
use self::stream::Stream;
use crate::measurement::ImuSample;

/// The sample rate is found from this many samples at the start.
const OPENING: usize = 16_384;
const MIN_SAMPLES: usize = 100;

/// Takes a recording of any length, a sample at a time.
pub struct Analyser {
    taus: Vec<f64>,
    opening: Vec<ImuSample>,
    stream: Option<Stream>,
    any_accel: bool,
}

impl Analyser {
    /// `taus` are the averaging times to list, in seconds. If there are none, the result lists
    /// three to the octave.
    pub fn new(taus: &[f64]) -> Self {
        Self { taus: taus.to_vec(), opening: Vec::new(), stream: None, any_accel: false }
    }

    pub fn push(&mut self, sample: &ImuSample) {
        self.any_accel |= sample.accel.is_some();
        if let Some(stream) = &mut self.stream {
            return stream.push(sample);
        }
        self.opening.push(*sample);
        if self.opening.len() == OPENING {
            self.stream = Stream::new(&std::mem::take(&mut self.opening), &self.taus);
        }
    }

    /// Finishes the analysis. An error says what is wrong with the recording, and what to do.
    pub fn finish(self) -> Result<NoiseAnalysis> {
        let count = self.opening.len();
        ensure!(
            self.stream.is_some() || count >= MIN_SAMPLES,
            "the recording is too short, at {count} samples; {REMEDY}"
        );
        let stream = self.stream.or_else(|| Stream::new(&self.opening, &self.taus));
        let stream = stream.context("the time stamps do not advance; t must be in seconds")?;
        NoiseAnalysis::new(stream, &self.taus, self.any_accel)
    }
}
