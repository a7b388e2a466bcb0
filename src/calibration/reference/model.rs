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
//! The lever arm is solved along the principal axes of the rate, so that it too can be held in part.

use nalgebra::{DVector, Matrix3, Vector3};

use super::terms::{Causes, Sources, Terms};
use crate::calibration::excitation::principal_axes;
use crate::calibration::least_squares::{Block, Parameters, Solution};
use crate::calibration::screen::{Screened, Sensor, white_noise_variance};
use crate::calibration::triad::{MatrixBlocks, Triad};
use crate::sync::align::{FilteredNoise, LowPass, Series, Smoothed};

/// The filtered reference at one instant, as one triad needs it.
pub struct Input {
    pub time: f64,
    pub signal: Smoothed,
    /// The matrix from a lever arm to the specific force that it adds, with its first and second
    /// derivatives in time.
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
    pub matrix: MatrixBlocks,
    pub bias: Block<3>,
    pub droop: Block<1>,
    pub terms: Terms,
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
    pub sources: Sources,
}

/// The model against the target at one instant.
pub struct Comparison<'a> {
    pub input: &'a Input,
    pub measured: Vector3<f64>,
    pub residual: Vector3<f64>,
    /// What the target's matrix acts on.
    pub felt: Vector3<f64>,
    pub felt_slope: Vector3<f64>,
    felt_curvature: Vector3<f64>,
    matrix: Matrix3<f64>,
    target_time: f64,
    causes: Causes,
}

/// How far each parameter usually lies from nominal.
mod tolerance {
    /// The matrix may be anything until the mounting is known.
    pub const MATRIX: f64 = 100.0;
    pub const GYRO_BIAS: f64 = 1.0;
    pub const ACCEL_BIAS: f64 = 10.0;
    /// The droop of a first-order filter at 20 Hz, in s².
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
        sources: &Sources,
    ) -> Self {
        let signals: Vec<_> = inputs.iter().map(|input| input.signal.value).collect();
        Self {
            sensor,
            inputs,
            target,
            reference_noise,
            terms: Terms::new(parameters, sensor, sources),
            matrix: MatrixBlocks::new(parameters, principal_axes(&signals), tolerance::MATRIX),
            bias: parameters.add(match sensor {
                Sensor::Gyro => tolerance::GYRO_BIAS,
                Sensor::Accel => tolerance::ACCEL_BIAS,
            }),
            droop: parameters.add(tolerance::DROOP),
        }
    }

    /// What the reference's own noise adds to slopes · residual at one instant, summed over axes.
    pub fn noise_pull(&self, values: &DVector<f64>, noise: FilteredNoise, pull: &mut DVector<f64>) {
        for column in self.matrix.columns {
            column.set(pull, -noise.value * column.of(values));
        }
        let along_droop = noise.slope - self.droop.of(values).x * noise.curvature;
        self.droop.set(pull, [along_droop * self.matrix.of(values).norm_squared()]);
    }
}

impl<'a> Model<'a> {
    pub fn new(reference: &Screened, target: &'a Screened, sources: Sources) -> Self {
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
            &sources,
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
                    &sources,
                );
                let (lever, delay) =
                    (parameters.add(tolerance::LEVER), parameters.add(tolerance::DELAY));
                (channel, AccelTerms { lever, delay })
            });
        let (offset, skew) = (parameters.add(tolerance::OFFSET), parameters.add(tolerance::SKEW));
        Self { parameters, filter, gyro, accel, offset, skew, sources }
    }

    pub fn triad(&self, channel: &Channel, solution: &Solution) -> Triad {
        let mut triad = channel.matrix.triad(solution, channel.bias);
        channel.terms.add_to(&mut triad, solution, &self.sources);
        triad
    }

    pub fn channels(&self) -> impl Iterator<Item = &Channel<'a>> {
        [&self.gyro].into_iter().chain(self.accel.as_ref().map(|(channel, _)| channel))
    }

    /// The reference's rate at an instant of either channel.
    pub fn rate_at(&self, input: &Input) -> Vector3<f64> {
        self.gyro.inputs[self.gyro.inputs.partition_point(|it| it.time < input.time)].signal.value
    }

    fn accel_terms(&self, channel: &Channel) -> Option<AccelTerms> {
        self.accel.as_ref().map(|&(_, terms)| terms).filter(|_| channel.sensor == Sensor::Accel)
    }

    /// Every instant at which both IMUs have sound data, in time order.
    pub fn compare<'c>(&self, channel: &'c Channel, values: &DVector<f64>) -> Vec<Comparison<'c>> {
        let terms = self.accel_terms(channel);
        let lever = terms
            .map_or_else(Vector3::zeros, |terms| self.gyro.matrix.axes * terms.lever.of(values));
        let delay = terms.map_or(0.0, |terms| terms.delay.of(values).x);
        let (offset, clock_ratio) =
            (self.offset.of(values).x, 1.0 / (1.0 + self.skew.of(values).x));
        let (matrix, bias, droop) =
            (channel.matrix.of(values), channel.bias.of(values), channel.droop.of(values).x);
        let accel_bias = self.accel.as_ref().map_or_else(Vector3::zeros, |it| it.0.bias.of(values));
        let filter = self.filter.stretched(clock_ratio);
        let compare = |input: &'c Input| {
            let target_time = (input.time + delay - offset) * clock_ratio;
            let measured = filter.at(channel.target, target_time)?.value;
            let causes = self.sources.at(filter, target_time, &accel_bias)?;
            let [swung, swung_slope, swung_curvature] =
                input.swing.unwrap_or_default().map(|swing| swing * lever);
            let felt_curvature = input.signal.curvature + swung_curvature;
            let felt = input.signal.value + swung + droop * felt_curvature;
            let felt_slope = input.signal.slope + swung_slope;
            let residual = measured - matrix * felt - bias - channel.terms.effect(values, &causes);
            Some(Comparison {
                input,
                measured,
                residual,
                felt,
                felt_slope,
                felt_curvature,
                matrix,
                target_time,
                causes,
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
        channel.matrix.set_slopes(slopes, axis, &at.felt);
        channel
            .terms
            .inputs(&at.causes, axis)
            .for_each(|(block, input)| block.set(slopes, [input]));
        channel.bias.element(axis).set(slopes, [1.0]);
        channel.droop.set(slopes, [gains.dot(&at.felt_curvature)]);
        // The model's slope in time stands in for the target's, whose noise would be correlated
        // with the residual.
        let rising = gains.dot(&at.felt_slope);
        self.offset.set(slopes, [rising]);
        self.skew.set(slopes, [rising * at.target_time]);
        if let Some((terms, [swing, _, curvature])) = self.accel_terms(channel).zip(at.input.swing)
        {
            let swing = swing + channel.droop.of(values).x * curvature;
            terms.lever.set(slopes, (swing * self.gyro.matrix.axes).tr_mul(&gains));
            terms.delay.set(slopes, [-rising]);
        }
    }
}
