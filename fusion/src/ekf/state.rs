//! The layout of the inertial error states, which every filter has. Each error is the true value
//! less the estimate. Aids add states of their own behind these: see `aid_states`.

use nalgebra::{SMatrix, SVector};

/// `LEN` consecutive states at a fixed place in the error vector.
#[derive(Clone, Copy, Debug)]
pub struct StateBlock<const LEN: usize> {
    pub start: usize,
}

impl<const LEN: usize> StateBlock<LEN> {
    /// The block that follows this one.
    pub const fn next<const NEXT: usize>(self) -> StateBlock<NEXT> {
        StateBlock { start: self.end() }
    }

    pub const fn end(self) -> usize {
        self.start + LEN
    }

    /// `PART` of these states, from the one at `offset`.
    pub const fn part<const PART: usize>(self, offset: usize) -> StateBlock<PART> {
        StateBlock { start: self.start + offset }
    }

    /// This block's part of an error vector.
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
    /// The north and east components.
    pub const fn horizontal(self) -> StateBlock<2> {
        self.part(0)
    }

    /// The down component.
    pub const fn vertical(self) -> StateBlock<1> {
        self.part(2)
    }
}

/// The IMU's position, in metres north, east and down.
pub const POSITION: StateBlock<3> = StateBlock { start: 0 };
/// The IMU's velocity in NED, in m/s.
pub const VELOCITY: StateBlock<3> = POSITION.next();
/// The small rotation in NED, in radians, that takes the estimated attitude to the true one.
pub const ATTITUDE: StateBlock<3> = VELOCITY.next();
/// The gyro's bias in body axes, in rad/s.
pub const GYRO_BIAS: StateBlock<3> = ATTITUDE.next();
/// The accelerometer's bias in body axes, in m/s².
pub const ACCEL_BIAS: StateBlock<3> = GYRO_BIAS.next();
/// The gyro's scale factor errors and misalignments, column by column.
pub const GYRO_MATRIX: StateBlock<9> = ACCEL_BIAS.next();
/// The same for the accelerometer: xx, yy, zz, xy, xz and yz. This matrix is symmetric, because the
/// accelerometers define the body's axes.
pub const ACCEL_MATRIX: StateBlock<6> = GYRO_MATRIX.next();
/// How many seconds later a fix is stamped than the IMU's sample of the same instant. It belongs to
/// the filter and not to the GNSS aid, because solutions are published on the fixes' time scale.
pub const LATENCY: StateBlock<1> = ACCEL_MATRIX.next();
pub const STATES: usize = LATENCY.end();

/// The number of leading states that change with others as time passes: position, velocity, attitude.
pub const MOVING: usize = ATTITUDE.end();
/// The number of leading states that those depend on.
pub const DRIVING: usize = ACCEL_MATRIX.end();
pub const MOTION: StateBlock<MOVING> = StateBlock { start: 0 };

pub const TILT: StateBlock<2> = ATTITUDE.horizontal();
pub const HEADING: StateBlock<1> = ATTITUDE.vertical();
