//! The layout of the error state: the navigator's motion and sensor errors, then the rig's own.
//!
//! The published filter gives a variance to 18 of these. It carries position and mounting along
//! for their sigmas, and they feed nothing back.

use nalgebra::SMatrix;

use crate::ekf::state::{ACCEL_MATRIX, StateBlock};

/// A small turn of the master's axes, in the slave's.
pub const MOUNTING: StateBlock<3> = ACCEL_MATRIX.next();
/// From the master to the slave, in the slave's axes.
pub const LEVER: StateBlock<3> = MOUNTING.next();
/// How much later the master stamps an instant than the slave does.
pub const DELAY: StateBlock<1> = LEVER.next();
/// The master's own lasting errors, where it gives sigmas. Both are in NED.
pub const MASTER_VELOCITY: StateBlock<3> = DELAY.next();
pub const MASTER_ATTITUDE: StateBlock<3> = MASTER_VELOCITY.next();

pub const STATES: usize = MASTER_ATTITUDE.end();
pub const ALL: StateBlock<STATES> = StateBlock { start: 0 };

pub type Jacobian = SMatrix<f64, 3, STATES>;
pub type Observation = crate::ekf::kalman::Observation<3, STATES>;

/// Where the scale factors lie among the states of each matrix.
pub const GYRO_SCALES: [usize; 3] = [0, 4, 8];
pub const ACCEL_SCALES: [usize; 3] = [0, 1, 2];
