//! The offset between two clocks, from gyros that moved together.
//!
//! The magnitude of the rate does not depend on mounting, so its correlation peaks at the offset
//! (Faizullin et al. 2021, "Twist-n-Sync"). Here the correlation is normalised over what overlaps
//! at each lag, and tried at several clock rates. The best peaks are then judged by how well one
//! rate vector maps linearly to the other, which bias, units and mounting do not disturb.

use nalgebra::{Matrix3x4, Matrix4, Vector3};
use realfft::RealFftPlanner;

use super::align::{LowPass, Series};

/// A target time t is t + offset + skew · t on the reference's clock, to within a few milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct ClockMatch {
    pub offset: f64,
    pub skew: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoMatch {
    #[error(
        "the two recordings show no common motion, so they are unrelated or overlap too little; \
         record both IMUs at the same time, bolted to one plate, with t in seconds"
    )]
    Unrelated,
    #[error(
        "the motion is periodic: time offsets {apart:.2} s apart fit equally well; \
         record again, turning irregularly"
    )]
    Periodic { apart: f64 },
}

/// The search covers clock rates that differ by up to this share, as an uncalibrated RC
/// oscillator's may.
const MAX_SKEW: f64 = 0.03;
/// A lag counts only if the streams overlap by this many seconds. Over less, any two motions can
/// correlate.
const MIN_OVERLAP_SECONDS: f64 = 2.0;
/// They must also overlap by this share of the shorter stream.
const MIN_OVERLAP_SHARE: f64 = 0.15;
/// This many of the best peaks get the slower test of a linear map.
const PEAKS_JUDGED: usize = 8;
/// The share of the target's variance that may stay unexplained at the right offset.
const MAX_UNEXPLAINED: f64 = 0.1;

/// Filtered rates at even steps.
struct Track {
    start: f64,
    rates: Vec<Option<Vector3<f64>>>,
    /// Magnitudes, capped so that a burst of garbage cannot outweigh the motion.
    speeds: Vec<Option<f64>>,
}

impl Track {
    fn new(series: &Series, filter: LowPass) -> Self {
        let rates: Vec<_> =
            series.instants(filter.step()).map(|t| Some(filter.at(series, t)?.value)).collect();
        let mut sorted: Vec<_> = rates.iter().flatten().map(Vector3::norm).collect();
        sorted.sort_by(f64::total_cmp);
        let cap = sorted.get(sorted.len() * 99 / 100).map_or(0.0, |high| 2.0 * high);
        let speeds = rates.iter().map(|rate| rate.map(|rate| rate.norm().min(cap))).collect();
        Self { start: series.instants(filter.step()).next().unwrap_or_default(), rates, speeds }
    }

    fn valid(&self) -> usize {
        self.rates.iter().flatten().count()
    }
}

/// A peak of the correlation. It puts the target's step n at the reference's step lag + (1 + skew)
/// · n.
#[derive(Clone, Copy, Debug)]
struct Peak {
    lag: f64,
    skew: f64,
    correlation: f64,
    overlap: f64,
}

impl Peak {
    /// A log-likelihood, so that a lucky fit over a short overlap counts for little.
    fn evidence(&self) -> f64 {
        -self.overlap * (1.0 - self.correlation.powi(2)).max(1e-4).ln()
    }
}

/// Finds the offset between two gyros' clocks. Time and memory grow with each series' span, so the
/// caller should first drop stray stamps.
pub fn from_rates(reference: &Series, target: &Series) -> Result<ClockMatch, NoMatch> {
    let filter = LowPass::for_periods(reference.period(), target.period());
    let step = filter.step();
    let (reference, target) = (Track::new(reference, filter), Track::new(target, filter));
    let shorter = reference.valid().min(target.valid()) as f64;
    let min_overlap = (MIN_OVERLAP_SECONDS / step).max(MIN_OVERLAP_SHARE * shorter);
    if shorter < min_overlap {
        return Err(NoMatch::Unrelated);
    }
    let peaks = peaks_at_best_skew(&reference, &target, min_overlap);
    let mut judged: Vec<_> = peaks
        .iter()
        .take(PEAKS_JUDGED)
        .filter_map(|peak| Some((peak, unexplained(&reference, &target, peak)?)))
        .filter(|&(_, misfit)| misfit < MAX_UNEXPLAINED)
        .collect();
    judged.sort_by(|a, b| (a.0.overlap * a.1.ln()).total_cmp(&(b.0.overlap * b.1.ln())));
    let &(best, misfit) = judged.first().ok_or(NoMatch::Unrelated)?;
    let rivals = judged[1..].iter().filter(|(peak, rival_misfit)| {
        peak.overlap > 0.4 * best.overlap && *rival_misfit < 2.0 * misfit + 5e-4
    });
    if let Some(apart) = rivals.map(|(peak, _)| (peak.lag - best.lag).abs()).reduce(f64::min) {
        return Err(NoMatch::Periodic { apart: apart * step });
    }
    let offset = reference.start + best.lag * step - (1.0 + best.skew) * target.start;
    Ok(ClockMatch { offset, skew: best.skew })
}

/// Searches the skew from coarse to fine, until a change of it moves the stream's ends by less than
/// a step.
fn peaks_at_best_skew(reference: &Track, target: &Track, min_overlap: f64) -> Vec<Peak> {
    const COARSE_STEPS: i32 = 10;
    let mut planner = RealFftPlanner::new();
    let mut peaks_at = |skew| peaks(&mut planner, reference, target, skew, min_overlap);
    let evidence = |peaks: &[Peak]| peaks.first().map_or(0.0, Peak::evidence);
    let unskewed = peaks_at(0.0);
    if unskewed.first().is_some_and(|peak| peak.correlation > 0.998) {
        return unskewed;
    }
    let (mut best, mut best_skew) = (unskewed.clone(), 0.0);
    let (mut spacing, mut reach) = (MAX_SKEW / f64::from(COARSE_STEPS), COARSE_STEPS);
    loop {
        let centre = best_skew;
        for skew in (-reach..=reach).filter(|&i| i != 0).map(|i| centre + f64::from(i) * spacing) {
            let found = peaks_at(skew);
            if evidence(&found) > evidence(&best) {
                (best, best_skew) = (found, skew);
            }
        }
        if spacing * (target.speeds.len() as f64) < 0.25 {
            break;
        }
        (spacing, reach) = (spacing / 2.0, 1);
    }
    if evidence(&best) > 1.05 * evidence(&unskewed) { best } else { unskewed }
}

/// The local maxima of the normalised correlation, best first.
fn peaks(
    planner: &mut RealFftPlanner<f64>,
    reference: &Track,
    target: &Track,
    skew: f64,
    min_overlap: f64,
) -> Vec<Peak> {
    let length = (target.speeds.len() as f64 * (1.0 + skew)) as usize;
    let stretched: Vec<_> =
        (0..length).map(|i| between(&target.speeds, i as f64 / (1.0 + skew))).collect();
    let size = (reference.speeds.len() + length).next_power_of_two();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let spectra = |speeds: &[Option<f64>]| {
        [0, 1, 2].map(|power| {
            let mut padded: Vec<_> =
                speeds.iter().map(|speed| speed.map_or(0.0, |speed| speed.powi(power))).collect();
            padded.resize(size, 0.0);
            let mut spectrum = forward.make_output_vec();
            forward.process(&mut padded, &mut spectrum).map_or(Vec::new(), |()| spectrum)
        })
    };
    let (x, y) = (spectra(&reference.speeds), spectra(&stretched));
    // Sums of xⁱ·yʲ over the overlap, at every lag.
    let [count, sum_x, sum_y, sum_xx, sum_yy, sum_xy] =
        [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)].map(|(i, j)| {
            let mut product: Vec<_> =
                x[i].iter().zip(&y[j]).map(|(x, y)| x * y.conj() / size as f64).collect();
            let mut sums = inverse.make_output_vec();
            inverse.process(&mut product, &mut sums).map_or_else(|_| vec![0.0; size], |()| sums)
        });
    let correlations: Vec<_> = (0..size)
        .map(|i| {
            let spread_x = sum_xx[i] - sum_x[i].powi(2) / count[i];
            let spread_y = sum_yy[i] - sum_y[i].powi(2) / count[i];
            let covariance = sum_xy[i] - sum_x[i] * sum_y[i] / count[i];
            (count[i] >= min_overlap && spread_x > 1e-9 && spread_y > 1e-9)
                .then(|| covariance / (spread_x * spread_y).sqrt())
        })
        .collect();
    let peak_at = |i: usize| {
        let [before, here, after] = [i + size - 1, i, i + 1].map(|i| correlations[i % size]);
        let (before, here, after) = (before?, here?, after?);
        (here > 0.0 && here > before && here >= after).then(|| {
            let shift = (after - before) / (2.0 * (2.0 * here - before - after));
            let whole = if i < reference.speeds.len() { i as f64 } else { i as f64 - size as f64 };
            let correlation = here + shift * (after - before) / 4.0;
            Peak { lag: whole + shift, skew, correlation, overlap: count[i] }
        })
    };
    let mut found: Vec<_> = (0..size).filter_map(peak_at).collect();
    found.sort_by(|a, b| b.evidence().total_cmp(&a.evidence()));
    found
}

fn between<T>(values: &[Option<T>], position: f64) -> Option<T>
where
    T: Copy + std::ops::Mul<f64, Output = T> + std::ops::Add<Output = T>,
{
    let index = (position >= 0.0).then_some(position as usize)?;
    let (before, after) = ((*values.get(index)?)?, (*values.get(index + 1)?)?);
    Some(before * (1.0 - position.fract()) + after * position.fract())
}

/// The share of variance that the best affine map leaves unexplained, outliers aside. The map is
/// fitted both ways and the better counts, so that a dead axis on either side still gives a match,
/// and the caller can name it.
fn unexplained(reference: &Track, target: &Track, peak: &Peak) -> Option<f64> {
    let pair = |(step, rate): (usize, &Option<Vector3<f64>>)| {
        Some((between(&reference.rates, peak.lag + (1.0 + peak.skew) * step as f64)?, (*rate)?))
    };
    let pairs: Vec<_> = target.rates.iter().enumerate().filter_map(pair).collect();
    let swapped = pairs.iter().map(|&(x, y)| (y, x)).collect();
    [pairs, swapped].into_iter().filter_map(affine_misfit).reduce(f64::min)
}

fn affine_misfit(mut pairs: Vec<(Vector3<f64>, Vector3<f64>)>) -> Option<f64> {
    let mut share = f64::NAN;
    for _ in 0..3 {
        let count = pairs.len() as f64;
        let gram: Matrix4<f64> =
            pairs.iter().map(|(x, _)| x.push(1.0) * x.push(1.0).transpose()).sum();
        let cross: Matrix3x4<f64> = pairs.iter().map(|(x, y)| y * x.push(1.0).transpose()).sum();
        // Motion about one axis makes the matrix nearly singular, so it is regularised and solved
        // by Cholesky.
        let regular = (gram + Matrix4::identity() * gram.trace() * 1e-12).cholesky()?;
        let map = regular.solve(&cross.transpose()).transpose();
        let misfit = |(x, y): &(Vector3<f64>, Vector3<f64>)| (y - map * x.push(1.0)).norm_squared();
        let mean = pairs.iter().map(|(_, y)| y).sum::<Vector3<f64>>() / count;
        let left: f64 = pairs.iter().map(misfit).sum();
        share = left / pairs.iter().map(|(_, y)| (y - mean).norm_squared()).sum::<f64>();
        pairs.retain(|pair| misfit(pair) <= 10.0 * left / count);
    }
    share.is_finite().then(|| share.max(1e-4))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::sim::motion::Sway;

    fn stream(seconds: f64, period: f64, rate: impl Fn(f64) -> Vector3<f64>) -> Series {
        let times = (0..(seconds / period) as u32).map(|i| f64::from(i) * period);
        Series::new(times.map(|t| (t, Some(rate(t)))), period)
    }

    fn sway(seed: u64) -> Sway {
        Sway::random(&mut StdRng::seed_from_u64(seed), &[(0.1, 0.6), (0.3, 0.6), (0.9, 0.4)])
    }

    #[test]
    fn finds_a_partial_overlap_whatever_the_axes_bias_and_clock_rate() {
        for (offset, skew) in [(31.234, 0.0), (-20.5, 0.0), (3.3, 0.02), (0.7, -0.004)] {
            let motion = sway(1);
            let reference = stream(60.0, 0.008, |t| motion.at(t));
            let target = stream(60.0, 0.005, |t| {
                motion.at(t + offset + skew * t).yzx() + Vector3::new(0.1, -0.05, 0.0)
            });
            let found = from_rates(&reference, &target).unwrap();
            let error = found.offset - offset + (found.skew - skew) * 25.0;
            assert!(error.abs() < 0.02 && (found.skew - skew).abs() < 5e-4, "{offset}: {found:?}");
        }
    }

    #[test]
    fn refuses_unrelated_and_periodic_motion() {
        let [one, other] = [1, 2].map(sway).map(|sway| stream(40.0, 0.01, |t| sway.at(t)));
        assert_eq!(from_rates(&one, &other).unwrap_err(), NoMatch::Unrelated);
        let motion = sway(3);
        let looped = stream(40.0, 0.01, |t| motion.at(2.0 * (1.3 * t).sin()));
        assert!(matches!(from_rates(&looped, &looped), Err(NoMatch::Periodic { .. })));
    }
}
