//! The layout of the error state. Every error is the true value less the estimate.

use nalgebra::{SMatrix, SVector};

/// A named run of `LEN` states.
#[derive(Clone, Copy, Debug)]
pub struct StateBlock<const LEN: usize> {
    pub start: usize,
}

impl<const LEN: usize> StateBlock<LEN> {
    pub const fn next<const NEXT: usize>(self) -> StateBlock<NEXT> {
        StateBlock { start: self.end() }
    }

    pub const fn end(self) -> usize {
        self.start + LEN
    }

    pub fn of<const N: usize>(self, states: &SVector<f64, N>) -> SVector<f64, LEN> {
        states.fixed_rows::<LEN>(self.start).into()
    }

    /// Sets this block's columns of a Jacobian.
    pub fn set<const ROWS: usize, const N: usize>(
        self,
        of: &mut SMatrix<f64, ROWS, N>,
        to: &SMatrix<f64, ROWS, LEN>,
    ) {
        of.fixed_columns_mut::<LEN>(self.start).copy_from(to);
    }
}

impl StateBlock<3> {
    pub const fn horizontal(self) -> StateBlock<2> {
        StateBlock { start: self.start }
    }

    pub const fn vertical(self) -> StateBlock<1> {
        self.horizontal().next()
    }
}

/// Metres north, east and down.
pub const POSITION: StateBlock<3> = StateBlock { start: 0 };
pub const VELOCITY: StateBlock<3> = POSITION.next();
/// The small rotation, in NED, that takes the estimated attitude to the true one.
pub const ATTITUDE: StateBlock<3> = VELOCITY.next();
pub const GYRO_BIAS: StateBlock<3> = ATTITUDE.next();
pub const ACCEL_BIAS: StateBlock<3> = GYRO_BIAS.next();
/// Scale factors and misalignments, column by column.
pub const GYRO_MATRIX: StateBlock<9> = ACCEL_BIAS.next();
/// Symmetric, because the accelerometers define the body's axes: xx, yy, zz, xy, xz, yz.
pub const ACCEL_MATRIX: StateBlock<6> = GYRO_MATRIX.next();
/// How much later a fix is stamped than the IMU's sample of the same instant.
pub const LATENCY: StateBlock<1> = ACCEL_MATRIX.next();
/// How much older a fix's velocity is than its position.
pub const VELOCITY_LAG: StateBlock<1> = LATENCY.next();
/// The part of the fixes' error in position that changes too slowly to average out.
pub const GNSS_BIAS: StateBlock<3> = VELOCITY_LAG.next();
/// A small turn of a car's axes, about its right and its down.
pub const MOUNTING: StateBlock<2> = GNSS_BIAS.next();
/// A car's slip per rate of yaw, roll and pitch; then its angle per sideways and forward force.
pub const SLIP: StateBlock<5> = MOUNTING.next();
pub const SLIP_LEVER: StateBlock<3> = MOUNTING.next();
pub const SLIP_COMPLIANCE: StateBlock<2> = SLIP_LEVER.next();
/// The height of the water or the ground.
pub const SURFACE: StateBlock<1> = SLIP.next();
/// The constant and the passing parts of the magnetometer's error in heading.
pub const COMPASS_OFFSET: StateBlock<1> = SURFACE.next();
pub const COMPASS_DEVIATION: StateBlock<1> = COMPASS_OFFSET.next();
/// What calibration has left of the field that turns with the body.
pub const HARD_IRON: StateBlock<3> = COMPASS_DEVIATION.next();
/// A small turn of the antennas' axes, in the body's.
pub const ANTENNAS: StateBlock<3> = HARD_IRON.next();

/// A state has no variance, and costs little, until an aid needs it.
pub const STATES: usize = ANTENNAS.end();
/// The leading states, which depend on others as time passes, and those that they depend on.
pub const MOVING: usize = ATTITUDE.end();
pub const DRIVING: usize = ACCEL_MATRIX.end();
pub const MOTION: StateBlock<MOVING> = StateBlock { start: 0 };

pub const TILT: StateBlock<2> = ATTITUDE.horizontal();
pub const HEADING: StateBlock<1> = ATTITUDE.vertical();

pub type Jacobian<const ROWS: usize> = SMatrix<f64, ROWS, STATES>;
