//! The layout of the error state. It begins with the standard navigator's motion and sensor errors,
//! and continues with the states of the rig.
//!
//! The published method estimates only 18 of these. It also carries position and mounting in order
//! to report their sigmas, but they do not affect the other states.

use nalgebra::SMatrix;

use crate::ekf::state::{ACCEL_MATRIX, StateBlock};

/// The mounting's error: a small rotation of the master's axes, resolved in the slave's.
pub const MOUNTING: StateBlock<3> = ACCEL_MATRIX.next();
/// The lever arm from the master to the slave, in the slave's axes.
pub const LEVER: StateBlock<3> = MOUNTING.next();
/// How much later the master stamps an instant than the slave does, in seconds.
pub const DELAY: StateBlock<1> = LEVER.next();
/// The master's own slowly varying velocity error in NED. It is used if the master gives sigmas.
pub const MASTER_VELOCITY: StateBlock<3> = DELAY.next();
/// The same for the master's attitude error.
pub const MASTER_ATTITUDE: StateBlock<3> = MASTER_VELOCITY.next();

pub const STATES: usize = MASTER_ATTITUDE.end();
pub const ALL: StateBlock<STATES> = StateBlock { start: 0 };

pub type Jacobian = SMatrix<f64, 3, STATES>;
pub type Observation = crate::ekf::observation::Observation<3, STATES>;

/// The indices of the three scale factors within `GYRO_MATRIX`.
pub const GYRO_SCALES: [usize; 3] = [0, 4, 8];
/// The indices of the three scale factors within `ACCEL_MATRIX`.
pub const ACCEL_SCALES: [usize; 3] = [0, 1, 2];
