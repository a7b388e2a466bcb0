//! Noise terms from an Allan curve (IEEE Std 952-1997, annex C).
//!
//! variance(τ) = Q/τ² + N²/τ + F² + K²·τ/3, for white noise N, a flicker floor F and a random walk
//! K. Q may have either sign: it takes up quantisation, and the sensor's low-pass, which would
//! otherwise make N too small. Bias instability is the curve's lowest point over 0.664, as on
//! datasheets. A term counts as seen only where the curve stands clear of all the others.

use serde::Serialize;

use super::allan::confidence;
use crate::calibration::least_squares::{Equations, Parameters};

/// The Allan deviation's floor as a share of the bias instability: √(2 ln 2 / π).
pub const FLICKER_FLOOR: f64 = 0.6643;
/// The fit leaves out taus below this many seconds if it can, because the sensor's own filter
/// shapes the curve there.
const SHORTEST_TAU: f64 = 0.19;
/// A curve with fewer points than this is not fitted.
const MIN_POINTS: usize = 10;
/// A point with fewer degrees of freedom than this is too uncertain to use.
const MIN_FREEDOM: f64 = 4.0;
/// Each point's variance is taken to be uncertain by at least this share, as no real curve follows
/// the model more closely.
const MODEL_ERROR: f64 = 0.01;
/// Neighbouring points share their data, so the solver's sigmas are too small by about this factor.
const OVERLAP: f64 = 2.5;

#[derive(Clone, Copy)]
pub struct Measured {
    pub tau: f64,
    pub variance: f64,
    pub freedom: f64,
}

/// A value and its sigma if the recording shows it, and otherwise a 95 % upper bound.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Estimate {
    pub value: Option<f64>,
    pub sd: Option<f64>,
    pub at_most: Option<f64>,
}

impl Estimate {
    pub fn value_or_bound(self) -> f64 {
        self.value.or(self.at_most).unwrap_or(0.0)
    }

    pub fn times(self, factor: f64) -> Self {
        let [value, sd, at_most] = [self.value, self.sd, self.at_most].map(|it| Some(it? * factor));
        Self { value, sd, at_most }
    }
}

/// The noise terms of one axis, in its SI unit.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Terms {
    /// The white noise, per √Hz.
    pub density: Estimate,
    pub bias_instability: Estimate,
    /// The bias's random walk, per √s.
    pub random_walk: Estimate,
    /// The random walk for a filter that has no flicker term. It is large enough to cover the
    /// flicker floor too.
    pub bias_walk: f64,
}

fn basis(tau: f64) -> nalgebra::Vector4<f64> {
    [tau.powi(-2), 1.0 / tau, 1.0, tau / 3.0].into()
}

/// Reads the terms from a curve. `None` if the curve is too short, or is zero.
pub fn terms(curve: &[Measured]) -> Option<Terms> {
    let curve: Vec<_> =
        curve.iter().filter(|it| it.freedom >= MIN_FREEDOM && it.variance > 0.0).copied().collect();
    let filtered = curve.partition_point(|it| it.tau < SHORTEST_TAU);
    let curve = &curve[filtered.min(curve.len().saturating_sub(2 * MIN_POINTS))..];
    let (weights, sigmas) = fit(curve)?;
    let model = |it: &Measured| basis(it.tau).dot(&weights);
    let relative_sd = |it: &Measured| (2.0 / it.freedom).sqrt();
    let least = |of: &dyn Fn(&Measured) -> f64| curve.iter().map(of).fold(f64::INFINITY, f64::min);
    let seen = |part: &dyn Fn(f64) -> f64| {
        curve.iter().any(|it| {
            let others = model(it) - part(it.tau);
            part(it.tau) > others && it.variance > others * (1.0 + 4.0 * relative_sd(it))
        })
    };
    let bound = |term: usize| Estimate {
        at_most: Some(
            least(&|it| it.variance * confidence(it.freedom)[1] / basis(it.tau)[term]).sqrt(),
        ),
        ..Estimate::default()
    };
    let found = |square: f64, sd: f64| Estimate {
        value: Some(square.sqrt()),
        sd: Some(sd / (2.0 * square.sqrt())),
        at_most: None,
    };
    let slope = |term: usize| {
        if weights[term] <= 0.0 || !seen(&|tau| weights[term] * basis(tau)[term]) {
            return bound(term);
        }
        let from_one_point = least(&|it| model(it).abs() * relative_sd(it) / basis(it.tau)[term]);
        found(weights[term], from_one_point.max(OVERLAP * sigmas[term]))
    };
    let (density, random_walk) = (slope(1), slope(3));
    let lowest =
        curve.iter().filter(|it| model(it) > 0.0).min_by(|a, b| model(a).total_cmp(&model(b)))?;
    let levels_off = density.value.is_some() && seen(&|tau| weights[2] + weights[3] * tau / 3.0);
    let floor = if levels_off {
        found(model(lowest), model(lowest) * relative_sd(lowest).hypot(0.05))
    } else {
        bound(2)
    };

    // This walk reaches the flicker floor at the time where white noise falls to it.
    let crossing = (weights[1] / weights[2].max(f64::MIN_POSITIVE)).max(1.0);
    let for_flicker = if levels_off { (3.0 * weights[2] / crossing).sqrt() } else { 0.0 };
    let bias_walk = random_walk.value_or_bound().max(for_flicker);
    Some(Terms {
        density,
        bias_instability: floor.times(1.0 / FLICKER_FLOOR),
        random_walk,
        bias_walk,
    })
}

/// Q, N², F² and K², of which the last three are not negative, and their sigmas.
fn fit(curve: &[Measured]) -> Option<(nalgebra::Vector4<f64>, nalgebra::Vector4<f64>)> {
    let unit = curve.get(MIN_POINTS - 1)?.variance;
    // Weighting by the measured variance would favour the points that came out low.
    let mut expected: Vec<_> = curve.iter().map(|it| it.variance / unit).collect();
    let mut result = None;
    for _ in 0..5 {
        let mut parameters = Parameters::default();
        let block = parameters.add::<4>(1e9);
        // Holding a negative term at zero adds no knowledge, so the sigmas of the first solution
        // are kept.
        let (zeros, mut first_sigmas) = (parameters.zeros(), None);
        let (weights, sigmas) = loop {
            let (mut equations, mut slopes) =
                (Equations::new(&parameters, &zeros, 1, 1.0), parameters.zeros());
            // The points' errors are known, and too correlated to show in the residuals, so the
            // sigmas are not scaled down.
            equations.least_variance_factor = 1.0;
            for (it, expected) in curve.iter().zip(&expected) {
                block.set(&mut slopes, basis(it.tau));
                let sd = expected * (2.0 / it.freedom).sqrt().hypot(MODEL_ERROR);
                equations.add(0, &slopes, it.variance / unit, sd);
            }
            let solution = equations.solve()?;
            let weights = block.of(&solution.values);
            let sigmas = *first_sigmas.get_or_insert(solution.sd(block));
            match (1..4).rev().find(|&term| weights[term] < 0.0) {
                Some(term) => {
                    parameters.hold(block.element(term));
                    // The term is held because it is zero, not because it is unknown, so its
                    // tolerance must not widen the other sigmas.
                    parameters.expect(block.element(term), [0.0].into(), 1e-30);
                }
                None => break (weights, sigmas),
            }
        };
        for (it, expected) in curve.iter().zip(&mut expected) {
            *expected = basis(it.tau).dot(&weights).max(0.3 * it.variance / unit);
        }
        result = Some((weights * unit, sigmas * unit));
    }
    result
}
