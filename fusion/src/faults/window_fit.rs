//! How well some seconds of an IMU's readings can be made to match a track.
//!
//! The readings are integrated in the body's axes at the start. The attitude then follows in closed
//! form (Wahba 1965), and the biases by Gauss-Newton steps. The starting position and velocity are
//! removed by taking a straight line, or a constant, off both sides.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Rotation3, SMatrix, SVector, UnitQuaternion, Vector3, Vector6};

use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::noise::Grade;

/// The errors along a window are taken to be as good as this many independent ones.
const INDEPENDENT_POINTS: f64 = 8.0;
/// A misfit above this is more than the errors explain.
pub const BAD_MISFIT: f64 = 2.5;

/// An antenna's positions or velocities in NED, each with its time from the window's start.
#[derive(Clone)]
pub struct Track {
    pub points: Vec<(f64, Vector3<f64>)>,
    pub is_velocity: bool,
    /// Of each component, with room for what the fit leaves out.
    pub sd: f64,
    pub lever: Vector3<f64>,
    /// The biases from which the fit starts.
    pub bias: Vector6<f64>,
}

/// Whether a fit with the second misfit explains what one with the first does not. To do less badly
/// proves nothing, since the receiver may be at fault.
pub fn explains(plain: f64, other: f64) -> bool {
    other < plain.sqrt().clamp(2.0 * BAD_MISFIT, 10.0 * BAD_MISFIT)
}

pub struct Fit {
    /// One, plus the mean square of the errors in sigmas.
    pub misfit: f64,
    /// The size of the mean specific force, in axes that the gyros hold still, before any fitting.
    pub held_force: f64,
    pub bias: Vector6<f64>,
}

/// What the IMU gives for a point, its derivatives by the two biases, and what the track gives.
type Row = SMatrix<f64, 3, 8>;

/// `blocks` are consecutive mean readings with their durations.
pub fn fit(blocks: &[(f64, ImuReading)], track: &Track) -> Option<Fit> {
    let (mut bias, mut best) = (track.bias, None::<Fit>);
    for _ in 0..5 {
        let (rows, held_force) = integrate(blocks, &ImuReading::unstacked(&bias), track);
        let rows = detrended(rows, track.is_velocity)?;
        let to_ned = wahba(rows.iter().map(|row| row.column(7) * row.column(0).transpose()).sum())?;
        let mut step = GaussNewton::of(&rows, &to_ned, &bias, track.sd)?;
        let (misfit, before) = (step.misfit, best.as_ref().map_or(f64::INFINITY, |it| it.misfit));
        if misfit < before {
            let held_force = best.map_or(held_force, |first| first.held_force);
            best = Some(Fit { misfit, held_force, bias });
        }
        if misfit < 1.5 || (misfit / before - 1.0).abs() < 0.1 && step.expected > 0.8 * misfit {
            break;
        }
        // A gyro's bias looks like a growing acceleration, and can draw the heading to any side.
        for quarter in (1..4).filter(|_| misfit > BAD_MISFIT) {
            let turn = Rotation3::new(Vector3::z() * (FRAC_PI_2 * f64::from(quarter)));
            let other = GaussNewton::of(&rows, &(turn * to_ned), &bias, track.sd)?;
            step = if other.expected < step.expected { other } else { step };
        }
        bias += step.bias_change;
    }
    best
}

struct GaussNewton {
    /// Before the step, and as expected after it.
    misfit: f64,
    expected: f64,
    bias_change: Vector6<f64>,
}

impl GaussNewton {
    fn of(rows: &[Row], to_ned: &Matrix3<f64>, bias: &Vector6<f64>, sd: f64) -> Option<Self> {
        // The unknowns are a small rotation and the two biases.
        let priors = [FRAC_PI_2, Grade::Mems.gyro().bias, Grade::Mems.accel().bias];
        let prior = SVector::<f64, 9>::from_fn(|state, _| priors[state / 3].powi(-2));
        let unknowns: SVector<f64, 9> = bias.insert_fixed_rows::<3>(0, 0.0);
        let (mut normal, mut gradient) =
            (SMatrix::from_diagonal(&prior), -unknowns.component_mul(&prior));
        let (mut cost, weight) =
            (-gradient.dot(&unknowns), INDEPENDENT_POINTS / (rows.len() as f64 * sd * sd));
        for row in rows {
            let (mut jacobian, felt) = (SMatrix::<f64, 3, 9>::zeros(), to_ned * row.column(0));
            jacobian.fixed_columns_mut::<3>(0).copy_from(&-felt.cross_matrix());
            jacobian.fixed_columns_mut::<6>(3).copy_from(&(to_ned * row.fixed_columns::<6>(1)));
            let error = row.column(7) - felt;
            normal += jacobian.tr_mul(&jacobian) * weight;
            gradient += jacobian.tr_mul(&error) * weight;
            cost += error.norm_squared() * weight;
        }
        let change = normal.cholesky()?.solve(&gradient);
        let [misfit, expected] = [cost, cost - change.dot(&gradient)]
            .map(|cost| 1.0 + cost / (3.0 * INDEPENDENT_POINTS));
        Some(Self { misfit, expected, bias_change: change.fixed_rows::<6>(3).into() })
    }
}

/// A row for each point that the blocks cover, with its time; and the size of the mean force.
fn integrate(
    blocks: &[(f64, ImuReading)],
    bias: &ImuReading,
    track: &Track,
) -> (Vec<(f64, Row)>, f64) {
    let (mut t, mut to_start, mut turned) = (0.0, UnitQuaternion::identity(), Matrix3::zeros());
    let (mut velocity, mut position) = (Row::zeros(), Row::zeros());
    let (mut points, mut rows) = (track.points.iter().peekable(), Vec::new());
    for (dt, raw) in blocks {
        let readings = ImuReading { gyro: raw.gyro - bias.gyro, accel: raw.accel - bias.accel };
        let (increment, axes) = (Increment::steady(&readings, *dt), to_start.to_rotation_matrix());
        let force = axes * increment.velocity / *dt;
        let mut slope = Row::zeros();
        slope.set_column(0, &force);
        slope.fixed_columns_mut::<3>(1).copy_from(&(force.cross_matrix() * turned));
        slope.fixed_columns_mut::<3>(4).copy_from(&-axes.matrix());
        while let Some((time, point)) = points.next_if(|(time, _)| *time <= t + dt) {
            let (since, fall) = (time - t, Vector3::z() * (STANDARD_GRAVITY * time));
            let (mut row, arm, wanted) = if track.is_velocity {
                (velocity + slope * since, readings.gyro.cross(&track.lever), point - fall)
            } else {
                let row = position + (velocity + slope * (since / 2.0)) * since;
                (row, track.lever, point - fall * (time / 2.0))
            };
            row.set_column(0, &(row.column(0) + axes * arm));
            row.set_column(7, &wanted);
            rows.push((*time, row));
        }
        position += (velocity + slope * (dt / 2.0)) * *dt;
        velocity += slope * *dt;
        turned += axes.matrix() * *dt;
        (t, to_start) = (t + dt, to_start * increment.end_to_start());
    }
    (rows, velocity.column(0).norm() / t)
}

/// `None` if there are too few rows to judge by.
fn detrended(rows: Vec<(f64, Row)>, is_velocity: bool) -> Option<Vec<Row>> {
    let count = Some(rows.len() as f64).filter(|count| *count >= INDEPENDENT_POINTS)?;
    let middle = rows.iter().map(|(time, _)| time).sum::<f64>() / count;
    let mean = rows.iter().map(|(_, row)| row).sum::<Row>() / count;
    let spread: f64 = rows.iter().map(|(time, _)| (time - middle).powi(2)).sum();
    let slope = rows.iter().map(|(time, row)| row * ((time - middle) / spread)).sum::<Row>();
    let slope = if is_velocity { Row::zeros() } else { slope };
    Some(rows.iter().map(|(time, row)| row - mean - slope * (time - middle)).collect())
}

/// The rotation that best takes one set of vectors to another, from the sum of their outer products.
fn wahba(products: Matrix3<f64>) -> Option<Matrix3<f64>> {
    let svd = Some(products).filter(|it| it.norm().is_finite())?.try_svd(
        true,
        true,
        f64::EPSILON,
        100,
    )?;
    let (left, right) = (svd.u?, svd.v_t?);
    let handedness = Vector3::new(1.0, 1.0, (left * right).determinant());
    Some(left * Matrix3::from_diagonal(&handedness) * right)
}
