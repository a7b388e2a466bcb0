//! Streams of different rates, compared at common instants through the same low-pass.
//!
//! The filter is defined in continuous time, as a convolution with K(u) = (1 − u²)⁵ over
//! |u| < 1, so it has no delay and does not depend on the rate. Derivatives come from those of K.
//! The integral is a trapezoid sum, whose weights are then corrected to be exact for cubics:
//! that keeps uneven stamps and the odd lost sample from showing in the result.

use nalgebra::{Matrix4, SMatrix, Vector4};

/// Samples at increasing times, in seconds from any origin. Gaps split them into runs, and the
/// filter never spans two runs.
#[derive(Clone, Debug)]
pub struct Series<const ROWS: usize = 3, const COLUMNS: usize = 1> {
    times: Vec<f64>,
    values: Vec<SMatrix<f64, ROWS, COLUMNS>>,
    runs: Vec<usize>,
    period: f64,
}

/// The usual time between samples. It is measured over several samples, as stamps may come in
/// clumps.
pub fn typical_period(times: &[f64]) -> Option<f64> {
    let stride = (times.len() / 4).clamp(1, 32);
    let mut spans: Vec<_> = times.windows(stride + 1).map(|run| run[stride] - run[0]).collect();
    let middle = spans.len().checked_sub(1)? / 2;
    let span = *spans.select_nth_unstable_by(middle, f64::total_cmp).1;
    (span > 0.0).then_some(span / stride as f64)
}

/// The longest step between samples, in seconds, that is not a gap. A shorter one is jitter, or a
/// loss too brief to hide any motion.
pub fn longest_step(period: f64) -> f64 {
    (2.5 * period).max(0.02)
}

impl<const ROWS: usize, const COLUMNS: usize> Series<ROWS, COLUMNS> {
    /// Splits the samples into runs. A gap in time ends a run, and so does a sample that is `None`.
    pub fn new(
        samples: impl IntoIterator<Item = (f64, Option<SMatrix<f64, ROWS, COLUMNS>>)>,
        period: f64,
    ) -> Self {
        let mut series = Self { times: Vec::new(), values: Vec::new(), runs: Vec::new(), period };
        let mut run = 0;
        for (time, value) in samples {
            let gap = series.times.last().is_some_and(|last| time - last > longest_step(period));
            run += usize::from(gap || value.is_none());
            if let Some(value) = value {
                series.times.push(time);
                series.values.push(value);
                series.runs.push(run);
            }
        }
        series
    }

    /// Applies a function to each sample. A nonlinear term must be formed this way before it is
    /// filtered.
    pub fn map<const R: usize, const C: usize>(
        &self,
        function: impl Fn(&SMatrix<f64, ROWS, COLUMNS>) -> SMatrix<f64, R, C>,
    ) -> Series<R, C> {
        let values = self.values.iter().map(function).collect();
        Series { times: self.times.clone(), values, runs: self.runs.clone(), period: self.period }
    }

    pub fn values(&self) -> &[SMatrix<f64, ROWS, COLUMNS>] {
        &self.values
    }

    pub fn period(&self) -> f64 {
        self.period
    }

    /// Evenly spaced times from the first sample to the last.
    pub fn instants(&self, step: f64) -> impl Iterator<Item = f64> + use<ROWS, COLUMNS> {
        let first = self.times.first().copied().unwrap_or_default();
        let count = self.times.last().map_or(0, |last| ((last - first) / step) as usize);
        (0..count).map(move |index| first + index as f64 * step)
    }
}

/// A filtered signal at one instant, with its time derivatives.
#[derive(Clone, Copy, Debug)]
pub struct Smoothed<const ROWS: usize = 3, const COLUMNS: usize = 1> {
    pub value: SMatrix<f64, ROWS, COLUMNS>,
    pub slope: SMatrix<f64, ROWS, COLUMNS>,
    pub curvature: SMatrix<f64, ROWS, COLUMNS>,
    pub third: SMatrix<f64, ROWS, COLUMNS>,
}

/// Variances of filtered white noise.
#[derive(Clone, Copy, Debug, Default)]
pub struct FilteredNoise {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct LowPass {
    half_width: f64,
}

/// ∫K du.
const KERNEL_AREA: f64 = 512.0 / 693.0;
/// ∫u²K du / ∫K du.
const KERNEL_VARIANCE: f64 = 1.0 / 13.0;
/// ∫K² du / (∫K du)², and the same for K′ and K″.
const NOISE_GAINS: [f64; 3] = [0.9902, 5.7764, 94.072];

impl LowPass {
    /// A filter for two streams with these sample periods. It passes hand motion, up to about 3 Hz,
    /// or less if the slower stream cannot carry that.
    pub fn for_periods(first: f64, second: f64) -> Self {
        Self { half_width: (8.0 * first.max(second)).max(0.16) }
    }

    /// The same filter for a clock that counts `ratio` seconds in each second of this one's.
    pub fn stretched(self, ratio: f64) -> Self {
        Self { half_width: self.half_width * ratio }
    }

    /// The spacing, in seconds, at which the filtered signal can be sampled without loss.
    pub fn step(self) -> f64 {
        self.half_width / 3.0
    }

    /// How many consecutive instants hold one independent sample of filtered white noise.
    pub fn instants_per_independent(self) -> f64 {
        self.half_width / NOISE_GAINS[0] / self.step()
    }

    /// The variances after filtering, for white noise with this variance per sample.
    pub fn noise(self, variance: f64, period: f64) -> FilteredNoise {
        let [value, slope, curvature] = std::array::from_fn(|order| {
            variance * period * NOISE_GAINS[order] / self.half_width.powi(1 + 2 * order as i32)
        });
        FilteredNoise { value, slope, curvature }
    }

    /// The filtered signal at this time. `None` unless one run covers the filter's whole window.
    pub fn at<const ROWS: usize, const COLUMNS: usize>(
        self,
        series: &Series<ROWS, COLUMNS>,
        time: f64,
    ) -> Option<Smoothed<ROWS, COLUMNS>> {
        let times = &series.times;
        let start = times.partition_point(|&t| t <= time - self.half_width);
        let end = times.partition_point(|&t| t < time + self.half_width);
        if series.runs.get(start.checked_sub(1)?)? != series.runs.get(end)? {
            return None;
        }
        // For each sample: 1, u, u², u³, and its weight in the value and each derivative.
        let terms = |index: usize| {
            let u = (times[index] - time) / self.half_width;
            let share = (times[index + 1] - times[index - 1]) / (2.0 * self.half_width);
            (Vector4::new(1.0, u, u * u, u * u * u), kernels(u) * (share / KERNEL_AREA))
        };
        let (mut gram, mut shortfall) = (Matrix4::zeros(), exact_moments());
        for (powers, weights) in (start..end).map(terms) {
            gram += powers * (powers * weights.x).transpose();
            shortfall -= powers * weights.transpose();
        }
        let correction = gram.cholesky()?.solve(&shortfall).transpose();
        let mut sums = [SMatrix::zeros(); 4];
        for index in start..end {
            let (powers, weights) = terms(index);
            let weights = weights + correction * powers * weights.x;
            for (sum, weight) in sums.iter_mut().zip(&weights) {
                *sum += series.values[index] * *weight;
            }
        }
        let [value, slope, curvature, third] =
            std::array::from_fn(|order| sums[order] / self.half_width.powi(order as i32));
        Some(Smoothed { value, slope, curvature, third })
    }
}

/// The kernels of the value and its three derivatives: K, −K′, K″ and −K‴.
fn kernels(u: f64) -> Vector4<f64> {
    let q = 1.0 - u * u;
    let bends = (q * (80.0 * u * u - 10.0 * q), u * (480.0 * u * u - 240.0 * q));
    Vector4::new(q * q * q, 10.0 * u * q * q, bends.0, bends.1) * (q * q)
}

/// The exact integral of each kernel (a column) against 1, u, u² and u³ (the rows).
fn exact_moments() -> Matrix4<f64> {
    nalgebra::matrix![
        1.0, 0.0, 0.0, 0.0;
        0.0, 1.0, 0.0, 0.0;
        KERNEL_VARIANCE, 0.0, 2.0, 0.0;
        0.0, 3.0 * KERNEL_VARIANCE, 0.0, 6.0
    ]
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector1;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn wave(times: impl Iterator<Item = f64>, period: f64) -> Series<1> {
        Series::new(times.map(|t| (t, Some(Vector1::new(5.0 + (9.0 * t).sin())))), period)
    }

    #[test]
    fn a_slow_uneven_stream_agrees_with_a_fast_even_one() {
        let mut random = StdRng::seed_from_u64(1);
        let fast = wave((0..4000).map(|i| f64::from(i) * 0.001), 0.001);
        let slow =
            wave((0..400).map(|i| (f64::from(i) + random.random_range(-0.3..0.3)) * 0.01), 0.01);
        let filter = LowPass::for_periods(0.001, 0.01);
        for time in (5..35).map(|i| f64::from(i) * 0.1) {
            let (a, b) = (filter.at(&fast, time).unwrap(), filter.at(&slow, time).unwrap());
            assert!((a.value - b.value).norm() < 3e-5, "{a:?} {b:?}");
            assert!((a.slope - b.slope).norm() < 2e-3, "{a:?} {b:?}");
        }
    }

    #[test]
    fn derivatives_are_those_of_the_filtered_signal() {
        let series = wave((0..400).map(|i| f64::from(i) * 0.005), 0.005);
        let filter = LowPass::for_periods(0.005, 0.005);
        let [before, now, after] = [0.9999, 1.0, 1.0001].map(|t| filter.at(&series, t).unwrap());
        assert!(((after.value - before.value) / 2e-4 - now.slope).norm() < 1e-4);
        assert!(((after.slope - before.slope) / 2e-4 - now.curvature).norm() < 1e-3);
        assert!(((after.curvature - before.curvature) / 2e-4 - now.third).norm() < 0.1);
    }

    #[test]
    fn nothing_is_made_up_across_a_gap_a_bad_sample_or_an_end() {
        let samples = (0..1000).filter(|i| !(300..305).contains(i));
        let samples = samples.map(|i| (f64::from(i) * 0.01, (i != 600).then(Vector1::zeros)));
        let (series, filter) = (Series::new(samples, 0.01), LowPass::for_periods(0.01, 0.01));
        for time in [-5.0, 0.1, 2.9, 3.02, 3.15, 5.9, 6.1, 9.9, 1e9, f64::NAN] {
            assert!(filter.at(&series, time).is_none(), "{time}");
        }
        for time in [0.2, 2.8, 3.25, 5.8, 6.2, 9.8] {
            assert!(filter.at(&series, time).is_some(), "{time}");
        }
    }

    #[test]
    fn the_stated_noise_is_the_energy_of_the_impulse_response() {
        let impulse =
            (0..1000).map(|i| (f64::from(i) * 0.002, Some(Vector1::new(f64::from(i == 500)))));
        let (series, filter) = (Series::new(impulse, 0.002), LowPass::for_periods(0.002, 0.002));
        let response: Vec<_> =
            series.instants(0.002).filter_map(|t| filter.at(&series, t)).collect();
        let energy =
            |part: fn(&Smoothed<1>) -> f64| response.iter().map(|s| part(s).powi(2)).sum::<f64>();
        let noise = filter.noise(1.0, 0.002);
        let ratios = [
            energy(|s| s.value.x) / noise.value,
            energy(|s| s.slope.x) / noise.slope,
            energy(|s| s.curvature.x) / noise.curvature,
        ];
        assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 1e-3), "{ratios:?}");
    }
}
