//! Measures how well one window of IMU readings can be made to match a reference track.
//!
//! The readings are integrated in the body axes at the window's start. The initial attitude then
//! follows in closed form (Wahba 1965), and the biases by Gauss-Newton steps. The unknown initial
//! position and velocity are eliminated by removing a straight line from positions, or the mean
//! from velocities, in both the IMU's track and the reference.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Rotation3, SMatrix, SVector, UnitQuaternion, Vector3, Vector6};

use super::tuning::{BAD_MISFIT, INDEPENDENT_POINTS};
use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::noise::Grade;

/// The antenna's motion over a window, to which the IMU's readings are fitted.
#[derive(Clone)]
pub struct ReferenceTrack {
    /// Each point's seconds since the window's start, and its position or velocity in NED.
    pub points: Vec<(f64, Vector3<f64>)>,
    pub is_velocity: bool,
    /// The sigma of each component, including an allowance for errors that the fit does not model.
    pub sd: f64,
    /// The lever arm from the IMU to the antenna, in body axes.
    pub lever: Vector3<f64>,
    /// The gyro and accelerometer biases from which the fit starts.
    pub bias: Vector6<f64>,
}

/// Whether a hypothesis with the misfit `other` fits well enough to explain the `nominal` misfit of
/// the input as it is. Merely fitting less badly proves nothing, because the receiver may be at
/// fault.
pub fn explains(nominal: f64, other: f64) -> bool {
    other < nominal.sqrt().clamp(2.0 * BAD_MISFIT, 10.0 * BAD_MISFIT)
}

/// The best fit that was found for a window.
pub struct Fit {
    /// One plus the mean square of the residuals, measured in sigmas.
    pub misfit: f64,
    /// The magnitude of the mean specific force in gyro-stabilised axes, in m/s², at the starting
    /// biases. With correct readings it is close to gravity.
    pub mean_force: f64,
    pub bias: Vector6<f64>,
}

/// The terms for one point of the track. Column 0 is the IMU's velocity or position, columns 1 to 6
/// are its derivatives by the gyro and accelerometer biases, and column 7 is the reference's value
/// with gravity taken out.
type PointTerms = SMatrix<f64, 3, 8>;

/// Fits the attitude and the biases. `readings` are consecutive mean readings, each after its
/// duration in seconds. Returns `None` if there are too few points or the numbers break down.
pub fn fit(readings: &[(f64, ImuReading)], track: &ReferenceTrack) -> Option<Fit> {
    let (mut bias, mut best) = (track.bias, None::<Fit>);
    for _ in 0..5 {
        let (rows, mean_force) = integrate(readings, &ImuReading::unstacked(&bias), track);
        let rows = detrended(rows, track.is_velocity)?;
        let to_ned = wahba(rows.iter().map(|row| row.column(7) * row.column(0).transpose()).sum())?;
        let mut step = GaussNewton::of(&rows, &to_ned, &bias, track.sd)?;
        let (misfit, before) = (step.misfit, best.as_ref().map_or(f64::INFINITY, |it| it.misfit));
        if misfit < before {
            let mean_force = best.map_or(mean_force, |first| first.mean_force);
            best = Some(Fit { misfit, mean_force, bias });
        }
        // Stop when the fit is good, or when it has stopped improving and promises little more.
        if misfit < 1.5 || (misfit / before - 1.0).abs() < 0.1 && step.expected > 0.8 * misfit {
            break;
        }
        // A gyro bias looks like a growing acceleration, and can pull the fitted heading in any
        // direction. So a bad fit also tries the other three quarters of the compass.
        for quarter in (1..4).filter(|_| misfit > BAD_MISFIT) {
            let turn = Rotation3::new(Vector3::z() * (FRAC_PI_2 * f64::from(quarter)));
            let other = GaussNewton::of(&rows, &(turn * to_ned), &bias, track.sd)?;
            step = if other.expected < step.expected { other } else { step };
        }
        bias += step.bias_change;
    }
    best
}

/// One Gauss-Newton step.
struct GaussNewton {
    /// The misfit before the step.
    misfit: f64,
    /// The misfit that the linear model predicts after the step.
    expected: f64,
    bias_change: Vector6<f64>,
}

impl GaussNewton {
    fn of(
        rows: &[PointTerms],
        to_ned: &Matrix3<f64>,
        bias: &Vector6<f64>,
        sd: f64,
    ) -> Option<Self> {
        // The unknowns are a small rotation and the two biases.
        let priors = [FRAC_PI_2, Grade::Mems.gyro().bias, Grade::Mems.accel().bias];
        let prior = SVector::<f64, 9>::from_fn(|state, _| priors[state / 3].powi(-2));
        let unknowns: SVector<f64, 9> = bias.insert_fixed_rows::<3>(0, 0.0);
        let (mut normal, mut gradient) =
            (SMatrix::from_diagonal(&prior), -unknowns.component_mul(&prior));
        let (mut cost, weight) =
            (-gradient.dot(&unknowns), INDEPENDENT_POINTS / (rows.len() as f64 * sd * sd));
        for row in rows {
            let (mut jacobian, inertial_ned) =
                (SMatrix::<f64, 3, 9>::zeros(), to_ned * row.column(0));
            jacobian.fixed_columns_mut::<3>(0).copy_from(&-inertial_ned.cross_matrix());
            jacobian.fixed_columns_mut::<6>(3).copy_from(&(to_ned * row.fixed_columns::<6>(1)));
            let error = row.column(7) - inertial_ned;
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

/// Integrates the readings. Returns the time and the terms of each point that they cover, and the
/// magnitude of the mean specific force.
fn integrate(
    readings: &[(f64, ImuReading)],
    bias: &ImuReading,
    track: &ReferenceTrack,
) -> (Vec<(f64, PointTerms)>, f64) {
    let (mut t, mut to_start, mut turned) = (0.0, UnitQuaternion::identity(), Matrix3::zeros());
    let (mut velocity, mut position) = (PointTerms::zeros(), PointTerms::zeros());
    let (mut points, mut rows) = (track.points.iter().peekable(), Vec::new());
    for (dt, raw) in readings {
        let corrected = ImuReading { gyro: raw.gyro - bias.gyro, accel: raw.accel - bias.accel };
        let (increment, body_to_start) =
            (Increment::steady(&corrected, *dt), to_start.to_rotation_matrix());
        let force = body_to_start * increment.velocity / *dt;
        let mut slope = PointTerms::zeros();
        slope.set_column(0, &force);
        slope.fixed_columns_mut::<3>(1).copy_from(&(force.cross_matrix() * turned));
        slope.fixed_columns_mut::<3>(4).copy_from(&-body_to_start.matrix());
        while let Some((time, point)) = points.next_if(|(time, _)| *time <= t + dt) {
            let (since, gravity_integral_ned) =
                (time - t, Vector3::z() * (STANDARD_GRAVITY * time));
            let (mut row, arm, reference_ned) = if track.is_velocity {
                (
                    velocity + slope * since,
                    corrected.gyro.cross(&track.lever),
                    point - gravity_integral_ned,
                )
            } else {
                let row = position + (velocity + slope * (since / 2.0)) * since;
                (row, track.lever, point - gravity_integral_ned * (time / 2.0))
            };
            row.set_column(0, &(row.column(0) + body_to_start * arm));
            row.set_column(7, &reference_ned);
            rows.push((*time, row));
        }
        position += (velocity + slope * (dt / 2.0)) * *dt;
        velocity += slope * *dt;
        turned += body_to_start.matrix() * *dt;
        (t, to_start) = (t + dt, to_start * increment.end_to_start());
    }
    (rows, velocity.column(0).norm() / t)
}

/// Removes the mean from velocities, or the best straight line from positions. Returns `None` if
/// there are too few points to judge by.
fn detrended(rows: Vec<(f64, PointTerms)>, is_velocity: bool) -> Option<Vec<PointTerms>> {
    let count = Some(rows.len() as f64).filter(|count| *count >= INDEPENDENT_POINTS)?;
    let middle = rows.iter().map(|(time, _)| time).sum::<f64>() / count;
    let mean = rows.iter().map(|(_, row)| row).sum::<PointTerms>() / count;
    let spread: f64 = rows.iter().map(|(time, _)| (time - middle).powi(2)).sum();
    let slope = rows.iter().map(|(time, row)| row * ((time - middle) / spread)).sum::<PointTerms>();
    let slope = if is_velocity { PointTerms::zeros() } else { slope };
    Some(rows.iter().map(|(time, row)| row - mean - slope * (time - middle)).collect())
}

/// Solves Wahba's problem: the rotation that best takes one set of vectors to another, given the
/// sum of their outer products.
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
