//! Gathers the pipeline's events and outputs for recording. They are encoded only on the disk's
//! thread, where that delays no sample.

use anyhow::Result;

use super::encode::encode;
use super::format::{EVENT_CHANNEL, Message, SETUP_CHANNEL, encode_event, encode_setup};
use crate::config::Config;
use crate::pipeline::{Event, EventKind, Output, Pipeline, PortEvent, Setup};
use crate::time::Monotonic;

/// The bytes allowed for what each output holds on the heap, such as an array's forces.
const HEAP_BYTES: usize = 128;

struct Handled {
    event: Event,
    published: Monotonic,
    outputs: usize,
}

#[derive(Default)]
pub struct Batch {
    /// The setup and checkpoint that open this batch, if any. Only there can a file begin or a
    /// replay resume.
    pub setup: Option<Message>,
    handled: Vec<Handled>,
    outputs: Vec<Output>,
    /// Roughly how much memory the batch takes.
    pub bytes: usize,
    first_sequence: u32,
}

impl Batch {
    /// Hands over everything gathered so far, and leaves an empty batch that continues the
    /// numbering.
    pub fn take(&mut self) -> Self {
        let next = Self {
            first_sequence: self.first_sequence.wrapping_add(self.handled.len() as u32),
            handled: Vec::with_capacity(self.handled.len() * 9 / 8),
            outputs: Vec::with_capacity(self.outputs.len() * 9 / 8),
            ..Self::default()
        };
        std::mem::replace(self, next)
    }

    pub fn events(&self) -> u64 {
        self.handled.len() as u64
    }

    pub fn latest_time(&self) -> Option<Monotonic> {
        self.handled.last().map(|it| it.event.time).or(self.setup.as_ref().map(|it| it.time))
    }

    /// Adds the setup and a checkpoint. The batch must hold no events yet.
    pub fn open_with_setup(&mut self, now: Monotonic, setup: &Setup, pipeline: &Pipeline) {
        let (data, sequence) = (encode_setup(setup, pipeline), self.first_sequence);
        self.bytes += data.capacity();
        self.setup =
            Some(Message { channel: SETUP_CHANNEL, sequence, time: now, published: now, data });
    }

    pub fn push_event(&mut self, event: Event, outputs: &[Output], published: Monotonic) {
        let held = match &event.kind {
            EventKind::Port(_, PortEvent::Bytes(bytes) | PortEvent::HandshakeBytes(bytes)) => {
                bytes.len()
            }
            EventKind::Calibrate(_, text) => text.len(),
            _ => 0,
        };
        self.bytes +=
            held + size_of::<Handled>() + (size_of::<Output>() + HEAP_BYTES) * outputs.len();
        self.outputs.extend_from_slice(outputs);
        self.handled.push(Handled { event, published, outputs: outputs.len() });
    }

    /// Calls `write` with each message that follows the setup, in order.
    pub fn encode(
        &self,
        config: &Config,
        mut write: impl FnMut(&Message) -> Result<()>,
    ) -> Result<()> {
        let (mut outputs, mut sequence) = (self.outputs.iter(), self.first_sequence);
        for Handled { event, published, outputs: count } in &self.handled {
            let message = |channel, data| Message {
                channel,
                sequence,
                time: event.time,
                published: *published,
                data,
            };
            let mut written = write(&message(EVENT_CHANNEL, encode_event(&event.kind)));
            for output in outputs.by_ref().take(*count) {
                encode(output, config, |channel, data| {
                    if written.is_ok() {
                        written = write(&message(channel, data));
                    }
                });
            }
            written?;
            sequence = sequence.wrapping_add(1);
        }
        Ok(())
    }
}
