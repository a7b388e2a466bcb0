//! Gathers what the pipeline saw and made into messages, ready for the disk.

use super::format::{EVENT_CHANNEL, Message, SETUP_CHANNEL, encode_event, encode_setup};
use super::ros;
use crate::pipeline::{Event, Output, Pipeline, Setup};
use crate::time::Monotonic;

#[derive(Default)]
pub struct Batch {
    pub messages: Vec<Message>,
    pub events: u64,
    pub bytes: usize,
    next_sequence: u32,
}

impl Batch {
    /// Hands over the messages so far; the numbering carries on.
    pub fn take(&mut self) -> Self {
        let next = Self { next_sequence: self.next_sequence, ..Self::default() };
        std::mem::replace(self, next)
    }

    /// A file can begin with such a batch, and a replay can pick up from it.
    pub fn opens_with_setup(&self) -> bool {
        self.messages.first().is_some_and(|message| message.channel == SETUP_CHANNEL)
    }

    pub fn push_setup(&mut self, now: Monotonic, setup: &Setup, pipeline: &Pipeline) {
        self.push(SETUP_CHANNEL, [now; 2], encode_setup(setup, pipeline));
    }

    pub fn push_event(&mut self, event: &Event, outputs: &[Output], now: Monotonic, setup: &Setup) {
        self.push(EVENT_CHANNEL, [event.time, now], encode_event(&event.kind));
        for output in outputs {
            ros::encode(output, &setup.config, |channel, data| {
                self.push(channel, [event.time, now], data)
            });
        }
        self.next_sequence = self.next_sequence.wrapping_add(1);
        self.events += 1;
    }

    fn push(&mut self, channel: u16, [time, published]: [Monotonic; 2], data: Vec<u8>) {
        self.bytes += data.capacity() + size_of::<Message>();
        self.messages.push(Message {
            channel,
            sequence: self.next_sequence,
            time,
            published,
            data,
        });
    }
}
