//! Checks that a replay gives the recorded solution, byte for byte.

use std::collections::VecDeque;

use anyhow::Result;
use serde::Serialize;

use super::channels::SOLUTION_CHANNELS;
use super::encode::encode;
use super::replay::{Replay, ReplayStep};

#[derive(Debug, Default, Serialize)]
pub struct Agreement {
    pub identical: u64,
    /// Recorded and replayed messages that differ, or that only one side has.
    pub different: u64,
}

pub fn verify(replay: &mut Replay) -> Result<Agreement> {
    let config = replay.setup().config.clone();
    let (mut agreement, mut replayed) = (Agreement::default(), VecDeque::new());
    replay.run(|_, step| {
        match step {
            ReplayStep::Event(_, outputs) => {
                agreement.different += replayed.drain(..).count() as u64;
                for output in outputs {
                    encode(output, &config, |channel, data| {
                        replayed.extend(
                            SOLUTION_CHANNELS.contains(&channel).then_some((channel, data)),
                        );
                    });
                }
            }
            ReplayStep::Stored(message) if SOLUTION_CHANNELS.contains(&message.channel) => {
                let same = replayed.pop_front().is_some_and(|(channel, data)| {
                    channel == message.channel && data == message.data
                });
                *(if same { &mut agreement.identical } else { &mut agreement.different }) += 1;
            }
            ReplayStep::Stored(_) => {}
        }
        Ok(())
    })?;
    Ok(agreement)
}
