//! Noise levels and outliers, from the residuals themselves.
//!
//! Real sensors disagree more the harder they are moved, so one threshold would throw out the
//! very motion that a fit needs. Residuals are grouped by octave of activity, and each group's
//! median sets its noise. Groups are pooled unless the busier one is clearly the noisier.

use std::ops::Range;

use nalgebra::Vector3;

/// A group has at least this many residuals, so that its median is reliable.
const MIN_GROUP: usize = 20;
/// The median length of three unit Gaussians.
const MEDIAN_LENGTH: f64 = 1.538;
/// The median size of one unit Gaussian.
pub const MEDIAN_SIZE: f64 = 0.6745;
/// A residual is an outlier if its length exceeds this many sigmas.
const OUTLIER_LENGTH: f64 = 6.0;
/// A floor on sigmas, below any sensor's noise, which keeps the weights finite on exact data.
const MIN_SD: f64 = 1e-7;

/// The value that `share` of them lie below; zero if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// The sigma of each residual, given in time order with its activity. An outlier gets `None`, and
/// so do the `reach` residuals on either side of it.
pub fn sigmas(residuals: &[(Vector3<f64>, f64)], reach: usize) -> Vec<Option<Vector3<f64>>> {
    let levels = levels(residuals);
    let axes = Vector3::from_fn(|axis, _| {
        let sizes = residuals
            .iter()
            .zip(&levels)
            .map(|((residual, _), level)| residual[axis].abs() / level);
        (median(sizes) / MEDIAN_SIZE).max(0.3)
    });
    let mut sigmas: Vec<_> = levels.iter().map(|&level| Some(axes * level)).collect();
    for (i, ((residual, _), level)) in residuals.iter().zip(levels).enumerate() {
        if residual.component_div(&axes).norm() > OUTLIER_LENGTH * level {
            sigmas[i.saturating_sub(reach)..residuals.len().min(i + reach + 1)].fill(None);
        }
    }
    sigmas
}

/// The noise of each residual's group.
fn levels(residuals: &[(Vector3<f64>, f64)]) -> Vec<f64> {
    let mut order: Vec<_> = (0..residuals.len()).collect();
    order.sort_by(|&a, &b| residuals[b].1.total_cmp(&residuals[a].1));
    let level = |group: &Range<usize>| {
        median(order[group.clone()].iter().map(|&i| residuals[i].0.norm())) / MEDIAN_LENGTH
    };
    let mut groups: Vec<Range<usize>> = Vec::new();
    let mut start = 0;
    while start < order.len() {
        let octave = residuals[order[start]].1 / 2.0;
        let end = order.partition_point(|&i| residuals[i].1 >= octave).max(start + MIN_GROUP);
        let mut group = start..if end + MIN_GROUP > order.len() { order.len() } else { end };
        start = group.end;
        while let Some(busier) = groups.pop_if(|busier| {
            let chance = 3.0 / (busier.len().min(group.len()) as f64).sqrt();
            level(busier) <= level(&group) * (1.0 + chance)
        }) {
            group.start = busier.start;
        }
        groups.push(group);
    }
    let mut levels = vec![0.0; residuals.len()];
    for group in groups {
        let level = level(&group).max(MIN_SD);
        order[group].iter().for_each(|&i| levels[i] = level);
    }
    levels
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::sim::sensors::gaussian;

    #[test]
    fn noisy_motion_is_kept_and_a_glitch_at_rest_is_not() {
        let mut random = StdRng::seed_from_u64(1);
        let noise = |i| if i < 2000 { (0.01, 0.0) } else { (1.0, 5.0) };
        let mut residuals: Vec<_> = (0..2400)
            .map(noise)
            .map(|(sd, activity)| (gaussian(&mut random, sd), activity))
            .collect();
        residuals[100].0.x = 0.2;
        let found = sigmas(&residuals, 1);
        let dropped: Vec<_> = (0..2400).filter(|&i| found[i].is_none()).collect();
        assert_eq!(dropped, [99, 100, 101]);
        assert!((found[0].unwrap().x / 0.01 - 1.0).abs() < 0.15);
        assert!((found[2200].unwrap().x - 1.0).abs() < 0.15);
    }
}
