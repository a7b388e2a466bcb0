//! What poses and turns say about both triads (after Tedaldi, Pretto and Menegatti 2014).
//!
//! In a pose, the corrected force has gravity's strength, and the gyro reads its bias. Over a turn,
//! the corrected rate carries gravity's direction from one pose to the next. The accelerometer's
//! symmetric matrix fixes the axes. Unlike the paper, all 21 terms are in one fit, so the turns
//! help the accelerometer, and its doubts reach the gyro's sigmas.

use nalgebra::{DVector, Matrix3, Rotation3, Vector3};

use super::stillness::{Recording, Turn, middle};
use crate::calibration::directions::frame_about;
use crate::calibration::ellipsoid::{Ellipsoid, EllipsoidTerms, symmetric, unit};
use crate::calibration::least_squares::{Block, Parameters, Solution};
use crate::calibration::robust::median;
use crate::calibration::triad::Triad;
use crate::earth::EARTH_RATE;

/// How far an uncalibrated sensor's matrix usually is from nominal, as a share.
const MATRIX_TOLERANCE: f64 = 0.03;
/// How far an uncalibrated accelerometer's bias usually is from zero, in m/s².
const FORCE_BIAS_TOLERANCE: f64 = 0.8;
/// The same for the gyro, in rad/s. It is so wide that the bias is never held.
const RATE_BIAS_TOLERANCE: f64 = 1.0;

/// The sensor as it would be without its small errors.
#[derive(Clone, Copy)]
pub struct Nominal {
    pub gravity: f64,
    pub accel_scale: f64,
    pub gyro: Matrix3<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Strength,
    Rest,
    Turn,
}

/// Rows of slopes and residual that are used or rejected together.
pub struct Observation {
    pub kind: Kind,
    /// The index of the pose. For a turn, it is the pose that the turn leaves.
    pub pose: usize,
    pub rows: Vec<(DVector<f64>, f64)>,
    /// The variance of each row, from the sensors' noise alone.
    pub variance: f64,
}

pub struct Model {
    pub parameters: Parameters,
    pub nominal: Nominal,
    pub accel: EllipsoidTerms,
    /// The gyro's matrix: what it reads for a true rate about x, y and z.
    pub gyro_columns: [Block<3>; 3],
    gyro_bias: Block<3>,
}

/// A turn, integrated in the axes that it began in.
pub struct Integral {
    pub end_to_start: Rotation3<f64>,
    /// The rotation that an error in each column of the matrix adds, and one in the bias.
    per_column: [Matrix3<f64>; 3],
    per_bias: Matrix3<f64>,
}

pub fn usual_rest(recording: &Recording) -> Vector3<f64> {
    middle(recording.poses.iter().map(|pose| pose.rate.value))
}

pub fn integrate(
    recording: &Recording,
    turn: &Turn,
    inverse: &Matrix3<f64>,
    bias: Vector3<f64>,
) -> Integral {
    let (mut attitude, mut per_bias) = (Rotation3::identity(), Matrix3::zeros());
    let mut per_column = [Matrix3::zeros(); 3];
    for pair in recording.readings[turn.span.clone()].windows(2) {
        let step = pair[1].t - pair[0].t;
        let [first, second] = [0, 1].map(|i| inverse * (pair[i].rate - bias));
        let rate = (first + second) / 2.0;
        // Half of this term is the coning correction. The other half makes up for the trapezoid
        // rule's error, which sums to as much from rest to rest.
        let coning = first.cross(&second) * (step * step / 6.0);
        let next = attitude * Rotation3::new(rate * step + coning);
        let weight = (attitude.matrix() + next.matrix()) * (step / 2.0);
        (0..3).for_each(|j| per_column[j] += weight * rate[j]);
        (attitude, per_bias) = (next, per_bias + weight);
    }
    let per_column = per_column.map(|sum| sum * inverse);
    Integral { end_to_start: attitude, per_column, per_bias: per_bias * inverse }
}

impl Model {
    /// `slack` multiplies the tolerances, so that fewer terms are held at nominal.
    pub fn new(nominal: Nominal, slack: f64) -> Self {
        let (mut parameters, tolerance) = (Parameters::default(), MATRIX_TOLERANCE * slack);
        let gyro_columns = [0, 1, 2].map(|j| {
            let (block, column) = (parameters.add(tolerance), nominal.gyro.column(j).into_owned());
            parameters.expect(block, column, tolerance * column.norm());
            block
        });
        let bias = FORCE_BIAS_TOLERANCE * slack;
        let accel = EllipsoidTerms::add(&mut parameters, nominal.accel_scale, tolerance, bias);
        let gyro_bias = parameters.add(RATE_BIAS_TOLERANCE);
        Self { parameters, nominal, accel, gyro_columns, gyro_bias }
    }

    pub fn start(&self, recording: &Recording) -> DVector<f64> {
        let mut values = self.parameters.zeros();
        self.accel.scale.set(&mut values, Vector3::repeat(self.nominal.accel_scale));
        (0..3).for_each(|j| {
            self.gyro_columns[j].set(&mut values, self.nominal.gyro.column(j).into_owned())
        });
        self.gyro_bias.set(&mut values, usual_rest(recording));
        values
    }

    /// The gyro and the accelerometer.
    pub fn triads(&self, solution: &Solution) -> [Triad; 2] {
        let (values, accel) = (&solution.values, self.accel);
        let gyro_sd = Matrix3::from_columns(&self.gyro_columns.map(|it| solution.sd(it)));
        let accel_sd = symmetric(solution.sd(accel.scale), solution.sd(accel.cross));
        let bias = |block: Block<3>| (block.of(values), solution.sd(block));
        [
            Triad::new((self.gyro_matrix(values), gyro_sd), bias(self.gyro_bias)),
            Triad::new((accel.matrix(values), accel_sd), bias(accel.bias)),
        ]
    }

    fn gyro_matrix(&self, values: &DVector<f64>) -> Matrix3<f64> {
        Matrix3::from_columns(&self.gyro_columns.map(|it| it.of(values)))
    }

    /// Linearises every observation at these values. `None` if a matrix has become singular.
    pub fn observe(
        &self,
        recording: &Recording,
        values: &DVector<f64>,
    ) -> Option<Vec<Observation>> {
        let (accel, bias) = (self.accel.at(values)?, self.gyro_bias.of(values));
        let mut all = Vec::new();
        for (pose, it) in recording.poses.iter().enumerate() {
            let foot = accel.foot(&it.force.value, self.nominal.gravity);
            let mut slopes = self.parameters.zeros();
            self.accel.add_slopes(&mut slopes, foot.normal, foot.true_value);
            let rows = vec![(slopes, foot.distance)];
            all.push(Observation { kind: Kind::Strength, pose, rows, variance: it.force.variance });

            let rows = (0..3).map(|axis| {
                let mut slopes = self.parameters.zeros();
                self.gyro_bias.element(axis).set(&mut slopes, [1.0]);
                (slopes, it.rate.value[axis] - bias[axis])
            });
            // The Earth's rate comes from an unknown direction, so it counts as noise.
            let variance = it.rate.variance + EARTH_RATE.powi(2) / 3.0;
            all.push(Observation { kind: Kind::Rest, pose, rows: rows.collect(), variance });
        }
        let inverse = self.gyro_matrix(values).try_inverse()?;
        for (turn, wander) in recording.turns.iter().zip(wanders(recording)) {
            let integral = integrate(recording, turn, &inverse, bias + wander);
            all.push(self.observe_turn(recording, turn, &integral, &accel));
        }
        Some(all)
    }

    fn observe_turn(
        &self,
        recording: &Recording,
        turn: &Turn,
        integral: &Integral,
        accel: &Ellipsoid,
    ) -> Observation {
        let forces = turn.forces.map(|force| accel.correct(&force.value));
        let (before, after) = (unit(forces[0]), integral.end_to_start * unit(forces[1]));
        let across = frame_about(&unit(before + after));
        let rows = [0, 1].map(|column| {
            let (along, mut slopes) = (across.column(column).into_owned(), self.parameters.zeros());
            let lever = after.cross(&along);
            (0..3).for_each(|j| {
                self.gyro_columns[j].set(&mut slopes, integral.per_column[j].tr_mul(&lever))
            });
            self.gyro_bias.set(&mut slopes, integral.per_bias.tr_mul(&lever));
            for (force, along) in
                forces.into_iter().zip([-along, integral.end_to_start.inverse() * along])
            {
                let sideways = along - unit(force) * along.dot(&unit(force));
                self.accel.add_slopes(&mut slopes, accel.inverse * sideways / force.norm(), force);
            }
            (slopes, along.dot(&(after - before)))
        });
        let looks = (turn.forces[0].variance + turn.forces[1].variance)
            / (self.nominal.gravity * self.nominal.accel_scale).powi(2);
        let walk = recording.rate_variance * recording.period.powi(2) * turn.span.len() as f64;
        Observation { kind: Kind::Turn, pose: turn.from, rows: rows.into(), variance: looks + walk }
    }
}

/// How far the gyro's bias was from its usual value in each turn, going by the rests on either
/// side. That is shrunk towards zero unless the rests differ by more than their noise.
fn wanders(recording: &Recording) -> impl Iterator<Item = Vector3<f64>> {
    /// The median squared length of three unit Gaussians.
    const MEDIAN_SQUARE: f64 = 2.366;
    let (poses, usual) = (&recording.poses, usual_rest(recording));
    let off = move |pose: usize| poses[pose].rate.value - usual;
    let scatter = median((0..poses.len()).map(|pose| off(pose).norm_squared())) / MEDIAN_SQUARE;
    let wander = (scatter - median(poses.iter().map(|pose| pose.rate.variance))).max(0.0);
    recording.turns.iter().map(move |turn| {
        let noise = (poses[turn.from].rate.variance + poses[turn.from + 1].rate.variance) / 2.0;
        (off(turn.from) + off(turn.from + 1)) / 2.0 * (wander / (wander + noise))
    })
}
