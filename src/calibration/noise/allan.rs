//! The overlapping Allan variance of a stream, in bounded memory (Riley 2008, NIST SP 1065).
//!
//! With x the running sum of the samples, the variance over m of them is the mean of
//! (x[i + 2m] − 2·x[i + m] + x[i])² / 2m². For short m every i is used. For long m, every second,
//! fourth, ... i is, with at least 20 starts to a cluster: closer ones add next to nothing.

use nalgebra::Vector6;

/// The cluster lengths, in samples, for which every start is used. `OCTAVE` has those of each later
/// octave, in strides.
const SHORT: [usize; 13] = [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32];
const OCTAVE: [usize; 3] = [20, 25, 32];
const OCTAVES: u32 = 26;
/// A cluster length that the user asks for uses every start, if it is at most this many samples.
const MAX_EXACT: usize = 1 << 16;
/// A cluster may span a gap only if it is this many times as long as the gap.
const GAP_FACTOR: f64 = 4.0;

/// The variances of the gyro's and the accelerometer's axes, at one cluster length.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub samples: usize,
    pub variance: Vector6<f64>,
    /// Equivalent degrees of freedom.
    pub freedom: f64,
}

struct Cluster {
    strides: usize,
    squares: Vector6<f64>,
    terms: u64,
}

/// Cluster lengths that share a ring of running sums, taken every `stride` samples.
struct Level {
    stride: usize,
    ring: Vec<Vector6<f64>>,
    /// How many sums have entered since the last break.
    entered: usize,
    clusters: Vec<Cluster>,
}

impl Level {
    fn new(stride: usize, lengths: &[usize]) -> Self {
        let size = (2 * lengths.iter().max().unwrap_or(&0) + 1).next_power_of_two();
        let cluster = |&strides: &usize| Cluster { strides, squares: Vector6::zeros(), terms: 0 };
        Self {
            stride,
            ring: vec![Vector6::zeros(); size],
            entered: 1,
            clusters: lengths.iter().map(cluster).collect(),
        }
    }

    fn push(&mut self, sum: &Vector6<f64>) {
        let (now, mask) = (self.entered, self.ring.len() - 1);
        self.ring[now & mask] = *sum;
        for cluster in self.clusters.iter_mut().filter(|it| 2 * it.strides <= now) {
            let (middle, first) = (now - cluster.strides, now - 2 * cluster.strides);
            let change = sum - 2.0 * self.ring[middle & mask] + self.ring[first & mask];
            cluster.squares += change.component_mul(&change);
            cluster.terms += 1;
        }
        self.entered += 1;
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.clusters.iter().filter(|it| it.terms > 0).map(|it| {
            let (samples, terms) = (it.strides * self.stride, it.terms as f64);
            // One degree of freedom per cluster is right for a random walk, and cautious for white
            // noise.
            let per_cluster = if samples == 1 { 2.0 / 3.0 } else { 1.0 };
            Point {
                samples,
                variance: it.squares / (2.0 * (samples as f64).powi(2) * terms),
                freedom: 1.0 + per_cluster * (terms - 1.0) / it.strides as f64,
            }
        })
    }
}

pub struct Allan {
    /// The levels by rising stride, each of which is a power of two.
    levels: Vec<Level>,
    /// The first sample. It is subtracted from every sample, so that the running sums keep their
    /// precision.
    first: Option<Vector6<f64>>,
    sum: Vector6<f64>,
    count: usize,
}

impl Allan {
    /// Uses three cluster lengths to the octave.
    pub fn ladder() -> Self {
        let octaves = (1..=OCTAVES).map(|octave| Level::new(1 << octave, &OCTAVE));
        Self::new([Level::new(1, &SHORT)].into_iter().chain(octaves).collect())
    }

    /// Uses these cluster lengths. A very long one is rounded to a whole number of strides.
    pub fn of_lengths(lengths: &[usize]) -> Self {
        let stride = |length: &usize| length.div_ceil(MAX_EXACT).next_power_of_two();
        let mut lengths = lengths.to_vec();
        lengths.sort_unstable();
        let level = |alike: &[usize]| {
            let stride = stride(&alike[0]);
            Level::new(
                stride,
                &alike.iter().map(|it| (it + stride / 2) / stride).collect::<Vec<_>>(),
            )
        };
        Self::new(lengths.chunk_by(|a, b| stride(a) == stride(b)).map(level).collect())
    }

    fn new(levels: Vec<Level>) -> Self {
        Self { levels, first: None, sum: Vector6::zeros(), count: 0 }
    }

    pub fn push(&mut self, sample: &Vector6<f64>) {
        self.sum += sample - *self.first.get_or_insert(*sample);
        self.count += 1;
        for level in self.levels.iter_mut().take_while(|it| self.count & (it.stride - 1) == 0) {
            level.push(&self.sum);
        }
    }

    /// Notes that this many samples are missing. Only clusters that are much longer may span the
    /// gap.
    pub fn skip(&mut self, missing: f64) {
        for level in &mut self.levels {
            let longest = level.clusters.last().map_or(0, |it| it.strides * level.stride);
            if (longest as f64) < GAP_FACTOR * missing {
                level.entered = 0;
            }
        }
    }

    /// The variances by rising cluster length, without the lengths that the recording was too short
    /// for.
    pub fn points(&self) -> Vec<Point> {
        self.levels.iter().flat_map(Level::points).collect()
    }
}

/// The 95 % interval of a variance, as factors (chi-squared, after Wilson and Hilferty 1931).
pub fn confidence(freedom: f64) -> [f64; 2] {
    let spread = 2.0 / (9.0 * freedom);
    [1.96, -1.96].map(|z: f64| (1.0 - spread + z * spread.sqrt()).max(0.1).powi(-3))
}
