//! The optional terms: the rest of Chang et al.'s eq. 1 and 2, and temperature.
//!
//! Their inputs are the target's own readings, as they will be when the calibration is applied.

use nalgebra::{DVector, Matrix3, Vector3};

use crate::calibration::least_squares::{Block, Parameters, Solution};
use crate::calibration::robust::median;
use crate::calibration::screen::{Screened, Sensor};
use crate::calibration::triad::{ForceTerm, SquareTerm, TemperatureTerm, Triad};
use crate::measurement::ImuSample;
use crate::sync::align::{LowPass, Series};

/// The temperature must span this many degrees. Over less, its slope would only absorb the bias's
/// drift.
const MIN_TEMPERATURE_SPAN_C: f64 = 2.0;
/// The temperature is the median over blocks of this many seconds, which removes its noise and
/// glitches.
const TEMPERATURE_BLOCK_S: f64 = 2.0;
const BELIEVABLE_C: std::ops::Range<f64> = -100.0..200.0;

/// How far each term usually lies from zero in a MEMS part, in SI units.
mod tolerance {
    pub const FORCE: f64 = 2e-4;
    pub const ANISOELASTIC: f64 = 2e-5;
    pub const SQUARE: f64 = 5e-4;
    pub const GYRO_PER_C: f64 = 1e-3;
    pub const ACCEL_PER_C: f64 = 0.02;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub full_model: bool,
    pub temperature: bool,
}

/// The target's temperature, without its noise and glitches.
struct Warmth {
    /// Each block's time in seconds, and its median in °C.
    blocks: Vec<(f64, f64)>,
    range_c: [f64; 2],
}

impl Warmth {
    fn of(target: &Screened, samples: &[ImuSample]) -> Result<Self, String> {
        let reading = |sample: &ImuSample| {
            let degrees = sample.temperature_c.filter(|it| BELIEVABLE_C.contains(it))?;
            Some((sample.time.seconds_since(target.origin), degrees))
        };
        let mut readings: Vec<_> = samples.iter().filter_map(reading).collect();
        readings.sort_by(|a, b| a.0.total_cmp(&b.0));
        let block = |&(time, _): &(f64, f64)| (time / TEMPERATURE_BLOCK_S).floor();
        let blocks: Vec<_> = (readings.chunk_by(|a, b| block(a) == block(b)))
            .map(|run| (run[run.len() / 2].0, median(run.iter().map(|it| it.1))))
            .collect();
        let extreme = |pick: fn(f64, f64) -> f64| blocks.iter().map(|it| it.1).reduce(pick);
        match extreme(f64::min).zip(extreme(f64::max)) {
            None => Err("the target reports none; log it as `temperature_c`".into()),
            Some((low, high)) if high - low < MIN_TEMPERATURE_SPAN_C => Err(format!(
                "it changed by only {:.1} °C; record while the target warms by \
                 {MIN_TEMPERATURE_SPAN_C} °C or more",
                high - low
            )),
            Some((low, high)) => Ok(Self { blocks, range_c: [low, high] }),
        }
    }

    fn reference_c(&self) -> f64 {
        (self.range_c[0] + self.range_c[1]) / 2.0
    }

    fn above_reference(&self, time: f64) -> f64 {
        let next = self.blocks.partition_point(|it| it.0 < time).clamp(1, self.blocks.len() - 1);
        let ((t0, before), (t1, after)) = (self.blocks[next - 1], self.blocks[next]);
        before + (after - before) * ((time - t0) / (t1 - t0)).clamp(0.0, 1.0) - self.reference_c()
    }
}

/// The terms' inputs at one instant; zero where a term is not asked for.
#[derive(Clone, Copy, Default)]
pub struct Causes {
    sensed: Vector3<f64>,
    squares: Vector3<f64>,
    products: Vector3<f64>,
    warmth: f64,
}

/// Where those inputs come from.
#[derive(Default)]
pub struct Sources {
    /// The accelerometer's readings, their squares and their products, as columns.
    powers: Option<Series<3, 3>>,
    warmth: Option<Warmth>,
    /// Terms that were asked for, and that the recording cannot give.
    pub unsupported: Vec<String>,
}

impl Sources {
    pub fn new(
        options: Options,
        target: &Screened,
        samples: &[ImuSample],
        has_accel: bool,
    ) -> Self {
        let mut sources = Self::default();
        if options.full_model {
            let powers = |a: &Vector3<f64>| {
                Matrix3::from_columns(&[*a, a.component_mul(a), ForceTerm::products(a)])
            };
            sources.powers = target.accel.as_ref().filter(|_| has_accel).map(|it| it.map(powers));
            if sources.powers.is_none() {
                sources.unsupported.push("the full model: record both IMUs' accelerometers".into());
            }
        }
        match options.temperature.then(|| Warmth::of(target, samples)) {
            Some(Ok(warmth)) => sources.warmth = Some(warmth),
            Some(Err(why)) => sources.unsupported.push(format!("temperature term: {why}")),
            None => {}
        }
        sources
    }

    /// `None` where the accelerometer is needed and has no sound data.
    pub fn at(&self, filter: LowPass, time: f64, accel_bias: &Vector3<f64>) -> Option<Causes> {
        let warmth = self.warmth.as_ref().map_or(0.0, |it| it.above_reference(time));
        let Some(powers) = &self.powers else {
            return Some(Causes { warmth, ..Causes::default() });
        };
        let powers = filter.at(powers, time)?.value;
        let [mean, squares, products] = [0, 1, 2].map(|k| Vector3::from(powers.column(k)));
        let sensed = mean - accel_bias;
        // Taking the bias off moves the mean, and leaves the spread about it as it is.
        Some(Causes {
            squares: squares - mean.component_mul(&mean) + sensed.component_mul(&sensed),
            products: products - ForceTerm::products(&mean) + ForceTerm::products(&sensed),
            sensed,
            warmth,
        })
    }
}

/// One triad's optional parameters.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The rows of the gyro's response to force.
    force: Option<[Block<3>; 3]>,
    /// Anisoelastic for a gyro, and the square term for an accelerometer.
    second_order: Option<Block<3>>,
    per_degree: Option<Block<3>>,
}

impl Terms {
    pub fn new(parameters: &mut Parameters, sensor: Sensor, sources: &Sources) -> Self {
        let (second_order, per_degree) = match sensor {
            Sensor::Gyro => (tolerance::ANISOELASTIC, tolerance::GYRO_PER_C),
            Sensor::Accel => (tolerance::SQUARE, tolerance::ACCEL_PER_C),
        };
        let full = sources.powers.is_some();
        Self {
            force: (full && sensor == Sensor::Gyro)
                .then(|| [(); 3].map(|()| parameters.add(tolerance::FORCE))),
            second_order: full.then(|| parameters.add(second_order)),
            per_degree: sources.warmth.as_ref().map(|_| parameters.add(per_degree)),
        }
    }

    /// Each parameter that acts on this axis, with its input.
    pub fn inputs(&self, causes: &Causes, axis: usize) -> impl Iterator<Item = (Block<1>, f64)> {
        let force =
            self.force.map(|rows| [0, 1, 2].map(|k| (rows[axis].element(k), causes.sensed[k])));
        let product = if self.force.is_some() { causes.products } else { causes.squares };
        let second_order = self.second_order.map(|block| (block.element(axis), product[axis]));
        let per_degree = self.per_degree.map(|block| (block.element(axis), causes.warmth));
        force.into_iter().flatten().chain(second_order).chain(per_degree)
    }

    /// What these terms add to a reading.
    pub fn effect(&self, values: &DVector<f64>, causes: &Causes) -> Vector3<f64> {
        Vector3::from_fn(|axis, _| {
            self.inputs(causes, axis).map(|(block, input)| block.of(values).x * input).sum()
        })
    }

    pub fn add_to(&self, triad: &mut Triad, solution: &Solution, sources: &Sources) {
        let found = |block: Block<3>| (block.of(&solution.values), solution.sd(block));
        match (self.force, self.second_order.map(found)) {
            (Some(rows), Some((anisoelastic, anisoelastic_sd))) => {
                let matrix = Matrix3::from_rows(&rows.map(|row| found(row).0.transpose()));
                let matrix_sd = Matrix3::from_rows(&rows.map(|row| found(row).1.transpose()));
                triad.force = Some(ForceTerm { matrix, anisoelastic, matrix_sd, anisoelastic_sd });
            }
            (_, square) => {
                triad.square = square.map(|(factor, factor_sd)| SquareTerm { factor, factor_sd });
            }
        }
        let slope = self.per_degree.map(found).zip(sources.warmth.as_ref());
        triad.temperature = slope.map(|((bias_per_c, bias_per_c_sd), warmth)| TemperatureTerm {
            reference_c: warmth.reference_c(),
            range_c: warmth.range_c,
            bias_per_c,
            bias_per_c_sd,
        });
    }

    pub fn undetermined(&self, sensor: Sensor, solution: &Solution) -> Vec<String> {
        let (name, mut list) = (sensor.name(), Vec::new());
        let mut full_model = self.force.into_iter().flatten().chain(self.second_order);
        if full_model.any(|block| solution.holds(block)) {
            list.push(format!(
                "some of the {name}'s terms in force: point each axis up and down, and shake the rig"
            ));
        }
        if self.per_degree.is_some_and(|block| solution.holds(block)) {
            list.push(format!("the {name}'s temperature term: record over a wider range"));
        }
        list
    }
}
