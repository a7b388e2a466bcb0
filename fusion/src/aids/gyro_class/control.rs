//! Makes the guess about the gyro's class in each filter, and takes it back when events speak against it.

use serde::{Deserialize, Serialize};

use super::guess::GyroClassGuess;
use crate::aids::aid::{Aid, Context, Event};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GyroClassAid;

impl Aid for GyroClassAid {
    fn update(&mut self, context: &mut Context) {
        for Hypothesis { filter, log, memory, .. } in context.bank.iter_mut() {
            memory.gyro_class.update(filter, log, context.step.end);
        }
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        match event {
            // The filter may have drifted because the guess was wrong.
            Event::ResetToFixes { rank, now } => {
                if let Some(Hypothesis { filter, memory, .. }) = bank.iter_mut().nth(rank) {
                    memory.gyro_class.withdraw(filter, now);
                }
            }
            // A calibrated gyro has a small bias whatever its class is.
            Event::Recalibration(_) => {
                bank.iter_mut().for_each(|it| it.memory.gyro_class = GyroClassGuess::Withdrawn);
            }
            _ => {}
        }
    }
}
