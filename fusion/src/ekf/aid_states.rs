//! The states that aids add to a filter, and their estimates.
//!
//! An aid declares each of its states as a constant in its own file:
//!
//! ```text
//! const SURFACE_HEIGHT: AidState<1> = AidState::new("surface_height");
//! ```
//!
//! The state joins the error vector when it is first given a variance, and leaves it when it is
//! removed. In between, each correction of the filter is folded into its estimate here. While it is
//! not in use, it takes no memory and no time, and reads as zero with a variance of zero.

use std::ops::Range;

use nalgebra::{SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::name::Name;
use super::state::StateBlock;

/// How an estimated error is folded into the estimate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Correction {
    /// The error is added, and the sum is kept within this distance of zero.
    Sum(f64),
    /// The estimate is a rotation to body axes. The three errors turn it about the body's axes.
    TurnInBody,
    /// The estimate is a rotation to body axes. The two errors turn it about its own y and z axes.
    PitchAndYaw,
}

/// What an aid has declared of one of its states.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Declaration {
    pub name: Name,
    pub len: usize,
    correction: Correction,
    pub is_fixed_in_body: bool,
    pub depends_on_heading: bool,
}

/// `LEN` states that belong to an aid, or a part of them.
#[derive(Clone, Copy, Debug)]
pub struct AidState<const LEN: usize> {
    declaration: Declaration,
    offset: usize,
}

impl<const LEN: usize> AidState<LEN> {
    /// A vector whose errors are added to it. No other state may have the same name.
    pub const fn new(name: &str) -> Self {
        Self::corrected_by(name, Correction::Sum(f64::MAX))
    }

    /// The same, but each component of the estimate stays within `limit` of zero.
    pub const fn bounded(name: &str, limit: f64) -> Self {
        Self::corrected_by(name, Correction::Sum(limit))
    }

    const fn corrected_by(name: &str, correction: Correction) -> Self {
        let (name, is_fixed_in_body, depends_on_heading) = (Name::new(name), false, false);
        let declaration =
            Declaration { name, len: LEN, correction, is_fixed_in_body, depends_on_heading };
        Self { declaration, offset: 0 }
    }

    /// Marks a state whose estimate is only valid with the heading that it was found with. The
    /// filters of a new yaw search start without it.
    pub const fn depending_on_heading(mut self) -> Self {
        self.declaration.depends_on_heading = true;
        self
    }

    /// `PART` of these states, from the one at `offset`.
    pub const fn part<const PART: usize>(self, offset: usize) -> AidState<PART> {
        AidState { declaration: self.declaration, offset: self.offset + offset }
    }
}

impl AidState<3> {
    /// A rotation from some other axes to the body's. Its errors are a small turn in body axes.
    pub const fn rotation(name: &str) -> Self {
        Self::corrected_by(name, Correction::TurnInBody)
    }

    /// Marks a vector in body axes, like a bias. `Filter::relinearise` treats it as it does those.
    pub const fn fixed_in_body(mut self) -> Self {
        self.declaration.is_fixed_in_body = true;
        self
    }
}

impl AidState<2> {
    /// A rotation from some other axes to the body's, whose roll is not estimated. Its errors are
    /// small turns about the y and z of those other axes.
    pub const fn pitch_and_yaw(name: &str) -> Self {
        Self::corrected_by(name, Correction::PitchAndYaw)
    }
}

/// Where some states are in the error vector.
pub enum Address {
    /// They begin at this index.
    Fixed(usize),
    /// They begin at this offset within an aid's state, wherever that stands at present.
    Aid(Declaration, usize),
}

/// `LEN` consecutive states of either kind, so that one function serves both.
pub trait States<const LEN: usize>: Copy {
    fn address(self) -> Address;
}

impl<const LEN: usize> States<LEN> for StateBlock<LEN> {
    fn address(self) -> Address {
        Address::Fixed(self.start)
    }
}

impl<const LEN: usize> States<LEN> for AidState<LEN> {
    fn address(self) -> Address {
        Address::Aid(self.declaration, self.offset)
    }
}

/// An aid's state that is in use.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Slot {
    declaration: Declaration,
    /// Counted from the first aid state.
    start: usize,
    /// The estimate, if the state is a rotation.
    rotation: UnitQuaternion<f64>,
}

/// The aid states that one filter has in use, in the order in which they joined it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AidStates {
    slots: Vec<Slot>,
    /// The estimates, a number for each state. Those of rotations stay at zero.
    values: Vec<f64>,
}

impl AidStates {
    fn slot(&self, name: Name) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.declaration.name == name)
    }

    /// Where a state begins, counted from the first aid state, if it is in use.
    pub fn find(&self, name: Name) -> Option<usize> {
        self.slot(name).map(|slot| slot.start)
    }

    /// Each state that is in use, and where it begins.
    pub fn iter(&self) -> impl Iterator<Item = (&Declaration, usize)> {
        self.slots.iter().map(|slot| (&slot.declaration, slot.start))
    }

    /// Appends a state with an estimate of zero, and returns where it begins.
    pub fn add(&mut self, declaration: Declaration) -> usize {
        let start = self.values.len();
        self.slots.push(Slot { declaration, start, rotation: UnitQuaternion::identity() });
        self.values.resize(start + declaration.len, 0.0);
        start
    }

    /// Removes the first state that is `unwanted`, and returns where it stood.
    pub fn remove(&mut self, unwanted: impl Fn(&Declaration) -> bool) -> Option<Range<usize>> {
        let index = self.slots.iter().position(|slot| unwanted(&slot.declaration))?;
        let Slot { declaration: Declaration { len, .. }, start, .. } = self.slots.remove(index);
        self.slots[index..].iter_mut().for_each(|later| later.start -= len);
        self.values.drain(start..start + len);
        Some(start..start + len)
    }

    pub fn value<const LEN: usize>(&self, state: AidState<LEN>) -> Option<SVector<f64, LEN>> {
        let start = self.find(state.declaration.name)? + state.offset;
        Some(SVector::from_column_slice(&self.values[start..start + LEN]))
    }

    pub fn set_value<const LEN: usize>(&mut self, state: AidState<LEN>, value: &SVector<f64, LEN>) {
        if let Some(start) = self.find(state.declaration.name) {
            self.values[start + state.offset..][..LEN].copy_from_slice(value.as_slice());
        }
    }

    pub fn rotation<const LEN: usize>(&self, state: AidState<LEN>) -> Option<UnitQuaternion<f64>> {
        self.slot(state.declaration.name).map(|slot| slot.rotation)
    }

    pub fn set_rotation<const LEN: usize>(
        &mut self,
        state: AidState<LEN>,
        to: UnitQuaternion<f64>,
    ) {
        let slots = self.slots.iter_mut();
        slots
            .filter(|it| it.declaration.name == state.declaration.name)
            .for_each(|it| it.rotation = to);
    }

    /// Folds errors into the estimates. There is one error for each state in use.
    pub fn correct(&mut self, errors: &[f64]) {
        for Slot { declaration, start, rotation } in &mut self.slots {
            let error = &errors[*start..][..declaration.len];
            match declaration.correction {
                Correction::Sum(limit) => {
                    for (value, error) in self.values[*start..].iter_mut().zip(error) {
                        *value = (*value + error).min(limit).max(-limit);
                    }
                }
                Correction::TurnInBody => {
                    let turn = Vector3::from_column_slice(error);
                    *rotation = UnitQuaternion::from_scaled_axis(turn) * *rotation;
                }
                Correction::PitchAndYaw => {
                    let turn = Vector3::new(0.0, error[0], error[1]);
                    *rotation *= UnitQuaternion::from_scaled_axis(turn);
                }
            }
        }
    }
}
