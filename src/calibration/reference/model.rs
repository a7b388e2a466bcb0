//! What the target should read, given the reference. Chang et al. 2008, eq. 3-6, with timing,
//! lever arm and bandwidth added:
//!
//! ```text
//! target gyro(t)          = Mg · (1 + kg · d²/dτ²) ω(τ) + bg
//! target accel(t + delay) = Ma · (1 + ka · d²/dτ²) (f + ω̇ × r + ω × (ω × r))(τ) + ba
//! τ = t + offset + skew · t
//! ```
//!
//! Two low-pass filters differ, to second order, by a delay and by a droop k in gain; without k,
//! the droop would pass for a scale error. Both sides go through the same [`LowPass`].
//! Each matrix is solved along the principal axes of its input, and the lever arm along those of
//! the rate, so that what the motion left out is a parameter of its own and can be held.

use nalgebra::{DVector, Matrix3, Vector3};

use crate::calibration::excitation::principal_axes;
use crate::calibration::least_squares::{Block, Parameters, Solution};
use crate::calibration::screen::{Screened, Sensor, white_noise_variance};
use crate::calibration::triad::Triad;
use crate::sync::align::{FilteredNoise, LowPass, Series, Smoothed};

/// The filtered reference at one instant, as one triad needs it.
pub struct Input {
    pub time: f64,
    pub signal: Smoothed,
    /// Takes a lever arm to the specific force that it adds; its value, slope and curvature.
    swing: Option<[Matrix3<f64>; 3]>,
    /// How hard the rig was moving.
    pub activity: f64,
}

/// One triad of both IMUs, with its parameters.
pub struct Channel<'a> {
    pub sensor: Sensor,
    pub inputs: Vec<Input>,
    target: &'a Series,
    pub reference_noise: FilteredNoise,
    pub axes: Matrix3<f64>,
    /// The matrix times each of `axes`.
    pub columns: [Block<3>; 3],
    pub bias: Block<3>,
    pub droop: Block<1>,
}

/// What only accelerometers can show.
#[derive(Clone, Copy)]
pub struct AccelTerms {
    /// Along the gyro channel's axes.
    pub lever: Block<3>,
    pub delay: Block<1>,
}

pub struct Model<'a> {
    pub parameters: Parameters,
    pub filter: LowPass,
    pub gyro: Channel<'a>,
    pub accel: Option<(Channel<'a>, AccelTerms)>,
    pub offset: Block<1>,
    pub skew: Block<1>,
}

/// The model against the target at one instant.
pub struct Comparison<'a> {
    pub input: &'a Input,
    pub measured: Vector3<f64>,
    pub residual: Vector3<f64>,
    /// What the target's matrix acts on.
    pub felt: Vector3<f64>,
    felt_slope: Vector3<f64>,
    felt_curvature: Vector3<f64>,
    matrix: Matrix3<f64>,
    target_time: f64,
}

/// How far each parameter usually lies from nominal.
mod tolerance {
    /// Until the mounting is known.
    pub const MATRIX: f64 = 100.0;
    pub const GYRO_BIAS: f64 = 1.0;
    pub const ACCEL_BIAS: f64 = 10.0;
    /// In s²: that of a first-order filter at 20 Hz.
    pub const DROOP: f64 = 3e-5;
    pub const LEVER: f64 = 0.1;
    pub const DELAY: f64 = 0.005;
    pub const OFFSET: f64 = 100.0;
    pub const SKEW: f64 = 100e-6;
}

impl<'a> Channel<'a> {
    fn new(
        parameters: &mut Parameters,
        sensor: Sensor,
        inputs: Vec<Input>,
        target: &'a Series,
        reference_noise: FilteredNoise,
    ) -> Self {
        let signals: Vec<_> = inputs.iter().map(|input| input.signal.value).collect();
        Self {
            sensor,
            inputs,
            target,
            reference_noise,
            axes: principal_axes(&signals),
            columns: [(); 3].map(|()| parameters.add(tolerance::MATRIX)),
            bias: parameters.add(match sensor {
                Sensor::Gyro => tolerance::GYRO_BIAS,
                Sensor::Accel => tolerance::ACCEL_BIAS,
            }),
            droop: parameters.add(tolerance::DROOP),
        }
    }

    pub fn matrix(&self, values: &DVector<f64>) -> Matrix3<f64> {
        Matrix3::from_columns(&self.columns.map(|column| column.of(values))) * self.axes.transpose()
    }

    pub fn set_matrix(&self, values: &mut DVector<f64>, matrix: &Matrix3<f64>) {
        for (column, axis) in self.columns.iter().zip(self.axes.column_iter()) {
            column.set(values, matrix * axis);
        }
    }

    pub fn triad(&self, solution: &Solution) -> Triad {
        let element_sd = |row, column| {
            solution
                .sd_of_sum((0..3).map(|k| (self.columns[k].element(row), self.axes[(column, k)])))
        };
        Triad::new(
            (self.matrix(&solution.values), Matrix3::from_fn(element_sd)),
            (self.bias.of(&solution.values), solution.sd(self.bias)),
        )
    }

    /// What the reference's own noise adds to slopes · residual at one instant, summed over axes.
    pub fn noise_pull(&self, values: &DVector<f64>, noise: FilteredNoise, pull: &mut DVector<f64>) {
        for column in self.columns {
            column.set(pull, -noise.value * column.of(values));
        }
        let along_droop = noise.slope - self.droop.of(values).x * noise.curvature;
        self.droop.set(pull, [along_droop * self.matrix(values).norm_squared()]);
    }
}

impl<'a> Model<'a> {
    pub fn new(reference: &Screened, target: &'a Screened) -> Self {
        let filter = LowPass::for_periods(reference.gyro.period(), target.gyro.period());
        let noise = |series: &Series| filter.noise(white_noise_variance(series), series.period());
        let rates = reference.gyro.instants(filter.step()).filter_map(|time| {
            let signal = filter.at(&reference.gyro, time)?;
            Some(Input { time, signal, swing: None, activity: signal.value.norm() })
        });
        let mut parameters = Parameters::default();
        let gyro = Channel::new(
            &mut parameters,
            Sensor::Gyro,
            rates.collect(),
            &target.gyro,
            noise(&reference.gyro),
        );
        let accel =
            reference.accel.as_ref().zip(target.accel.as_ref()).map(|(forces, measured)| {
                let centripetal =
                    reference.gyro.map(|rate| rate.cross_matrix() * rate.cross_matrix());
                let inputs =
                    gyro.inputs.iter().filter_map(|&Input { time, signal: rate, .. }| {
                        let inward = filter.at(&centripetal, time)?;
                        let swing = [
                            inward.value + rate.slope.cross_matrix(),
                            inward.slope + rate.curvature.cross_matrix(),
                            inward.curvature + rate.third.cross_matrix(),
                        ];
                        let signal = filter.at(forces, time)?;
                        Some(Input { time, signal, swing: Some(swing), activity: swing[0].norm() })
                    });
                let channel = Channel::new(
                    &mut parameters,
                    Sensor::Accel,
                    inputs.collect(),
                    measured,
                    noise(forces),
                );
                let (lever, delay) =
                    (parameters.add(tolerance::LEVER), parameters.add(tolerance::DELAY));
                (channel, AccelTerms { lever, delay })
            });
        let (offset, skew) = (parameters.add(tolerance::OFFSET), parameters.add(tolerance::SKEW));
        Self { parameters, filter, gyro, accel, offset, skew }
    }

    pub fn channels(&self) -> impl Iterator<Item = &Channel<'a>> {
        [&self.gyro].into_iter().chain(self.accel.as_ref().map(|(channel, _)| channel))
    }

    fn accel_terms(&self, channel: &Channel) -> Option<AccelTerms> {
        self.accel.as_ref().map(|&(_, terms)| terms).filter(|_| channel.sensor == Sensor::Accel)
    }

    /// Every instant at which both IMUs have sound data, in time order.
    pub fn compare<'c>(&self, channel: &'c Channel, values: &DVector<f64>) -> Vec<Comparison<'c>> {
        let terms = self.accel_terms(channel);
        let lever =
            terms.map_or_else(Vector3::zeros, |terms| self.gyro.axes * terms.lever.of(values));
        let delay = terms.map_or(0.0, |terms| terms.delay.of(values).x);
        let (offset, clock_ratio) =
            (self.offset.of(values).x, 1.0 / (1.0 + self.skew.of(values).x));
        let (matrix, bias, droop) =
            (channel.matrix(values), channel.bias.of(values), channel.droop.of(values).x);
        let compare = |input: &'c Input| {
            let target_time = (input.time + delay - offset) * clock_ratio;
            let measured =
                self.filter.stretched(clock_ratio).at(channel.target, target_time)?.value;
            let [swung, swung_slope, swung_curvature] =
                input.swing.unwrap_or_default().map(|swing| swing * lever);
            let felt_curvature = input.signal.curvature + swung_curvature;
            let felt = input.signal.value + swung + droop * felt_curvature;
            let felt_slope = input.signal.slope + swung_slope;
            let residual = measured - matrix * felt - bias;
            Some(Comparison {
                input,
                measured,
                residual,
                felt,
                felt_slope,
                felt_curvature,
                matrix,
                target_time,
            })
        };
        channel.inputs.iter().filter_map(compare).collect()
    }

    /// Fills `slopes` with how one axis of the residual falls as each parameter grows.
    pub fn slopes(
        &self,
        channel: &Channel,
        values: &DVector<f64>,
        at: &Comparison,
        axis: usize,
        slopes: &mut DVector<f64>,
    ) {
        slopes.fill(0.0);
        let gains = at.matrix.row(axis).transpose();
        for (column, direction) in channel.columns.iter().zip(channel.axes.column_iter()) {
            column.element(axis).set(slopes, [direction.dot(&at.felt)]);
        }
        channel.bias.element(axis).set(slopes, [1.0]);
        channel.droop.set(slopes, [gains.dot(&at.felt_curvature)]);
        // The model's slope stands in for the target's, whose noise is in the residual too.
        let rising = gains.dot(&at.felt_slope);
        self.offset.set(slopes, [rising]);
        self.skew.set(slopes, [rising * at.target_time]);
        if let Some((terms, [swing, _, curvature])) = self.accel_terms(channel).zip(at.input.swing)
        {
            let swing = swing + channel.droop.of(values).x * curvature;
            terms.lever.set(slopes, (swing * self.gyro.axes).tr_mul(&gains));
            terms.delay.set(slopes, [-rising]);
        }
    }
}
