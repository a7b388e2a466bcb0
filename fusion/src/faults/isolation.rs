//! Fault isolation: finds out whether the IMU is being misread, or the clocks are apart.
//!
//! Every few seconds, the latest readings are fitted to the fixes (`window_fit`). If they fit badly,
//! they are fitted again with each misreading undone, and with the fixes shifted in time. A cause is
//! named only if it keeps fitting well while the input as it is does not (Page's cumulative sum).
//!
//! Without fixes, the track is taken to be a steady velocity, which no vehicle keeps to. So a cause
//! must also fit better than leaving the gyros out, and it is only a suspicion unless gravity has
//! swung or vanished in a way that no motion explains.
//!
//! The cost is bounded: some seconds of samples are kept, and each fit takes at most five steps.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::clocks::Clocks;
use super::input_fault::{InputFault, LEAP_SECONDS};
use super::window_fit::{BAD_MISFIT, Track, explains, fit};
use super::windows::{WINDOW_SECONDS, Windows};
use crate::earth::STANDARD_GRAVITY;
use crate::measurement::ImuSample;
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;

/// Without fixes, a hand's velocity is taken to swing by this, in m/s.
const HAND_SPEED_SD: f64 = 0.4;
/// No vehicle keeps changing its specific force by this share of gravity without turning over.
const MAX_FORCE_SHARE: f64 = 0.35;
/// Evidence is the log of a ratio of misfits. One window gives at most this, and proof takes more
/// than two such, because two windows overlap on any one mishap.
const MAX_EVIDENCE: f64 = 1.9;
const PROOF: f64 = 2.1 * MAX_EVIDENCE;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Case {
    /// That this misreading explains what the plain readings do not.
    evidence: f64,
    /// The sum of the logs of its misfits, by which it is ranked among its rivals.
    log_misfit: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FaultIsolation {
    pub recent: Windows,
    /// For each of `Misreading::ALL`.
    cases: [Case; InputFault::ALL.len()],
    /// The misreadings that are proven, the likeliest first. The motion may not tell them apart.
    proven: Vec<InputFault>,
    /// The evidence includes fixes, or readings that are impossible as they are.
    is_certain: bool,
    pub clocks: Clocks,
    /// How many windows in a row have fitted very badly.
    pub bad_windows: u32,
}

/// The evidence that one window gives for a cause, or against it.
fn weigh(plain: f64, undone: f64) -> f64 {
    let gain = (plain / undone).ln().clamp(-MAX_EVIDENCE, MAX_EVIDENCE);
    let explains = explains(plain, undone) && gain > BAD_MISFIT.ln() / 2.0;
    if explains && plain > BAD_MISFIT { gain } else { gain.min(0.0) }
}

impl FaultIsolation {
    pub fn push_imu(&mut self, sample: &ImuSample, lever: &Vector3<f64>) {
        if self.recent.push_imu(sample) {
            self.judge(sample.time, lever);
        }
    }

    fn judge(&mut self, now: Monotonic, lever: &Vector3<f64>) -> Option<()> {
        let (blocks, track) = self.recent.window(now, self.clocks.best_delay(), lever, true)?;
        let with_fixes = track.and_then(|track| Some((fit(&blocks, &track)?, track)));
        let has_fixes = with_fixes.is_some();
        let (plain, track) = with_fixes.or_else(|| {
            let points =
                (0..=2 * WINDOW_SECONDS as u32).map(|it| (f64::from(it) / 2.0, Vector3::zeros()));
            let (sd, lever) = (HAND_SPEED_SD, Vector3::zeros());
            let track = Track {
                points: points.collect(),
                is_velocity: true,
                sd,
                lever,
                bias: self.recent.bias,
            };
            Some((fit(&blocks, &track)?, track))
        })?;
        let limit = MAX_FORCE_SHARE * STANDARD_GRAVITY;
        let vanishes = STANDARD_GRAVITY - plain.held_force > limit;
        let is_bad = plain.misfit > BAD_MISFIT;
        if has_fixes && !is_bad {
            self.recent.bias = plain.bias;
        }
        let is_certain = is_bad && (has_fixes || vanishes || swing(&blocks) > limit);
        let is_very_bad = is_certain && plain.misfit > 2.0 * BAD_MISFIT;
        self.bad_windows = if is_very_bad { self.bad_windows.saturating_add(1) } else { 0 };
        let is_open = self.cases.iter().any(|case| case.evidence > 0.0);
        self.is_certain = is_certain || self.is_certain && is_open;
        if is_bad || is_open {
            self.try_misreadings(now, &blocks, &track, plain.misfit, has_fixes);
        }
        if has_fixes && self.proven.is_empty() {
            let before = self.clocks.delay;
            self.clocks.judge(&self.recent, now, lever, plain.misfit);
            if self.clocks.delay != before {
                self.cases = Default::default();
            }
        }
        Some(())
    }

    fn try_misreadings(
        &mut self,
        now: Monotonic,
        blocks: &[(f64, ImuReading)],
        track: &Track,
        plain: f64,
        has_fixes: bool,
    ) {
        let track = &Track { bias: Vector6::zeros(), ..track.clone() };
        let misfit = |change: &dyn Fn(ImuReading) -> ImuReading| {
            let changed: Vec<_> = blocks.iter().map(|(dt, it)| (*dt, change(*it))).collect();
            fit(&changed, track).map_or(f64::MAX, |it| it.misfit)
        };
        let shifted = |end: Monotonic, delay: f64| {
            let (blocks, fixes) = self.recent.window(end, delay, &track.lever, true)?;
            Some(fit(&blocks, &Track { bias: track.bias, ..fixes.filter(|_| has_fixes)? })?.misfit)
        };
        // A shift in time swaps the latest fixes or samples for older ones, and would win by leaving
        // a bad burst out. So it counts only as far as the older ones fitted badly too.
        let plain_in_both = shifted(now.plus_seconds(-LEAP_SECONDS), self.clocks.best_delay())
            .map_or(plain, |earlier| earlier.min(plain));
        let without_gyros = match has_fixes {
            true => f64::MAX,
            false => misfit(&|it| ImuReading { gyro: Vector3::zeros(), ..it }),
        };
        let was_open = self.cases.iter().any(|case| case.evidence > 0.0);
        if !was_open && !self.is_certain && (without_gyros / plain).ln().abs() < 0.2 {
            return;
        }
        // Readings in deg/s pass one as soon as anything turns.
        let is_fast =
            4 * blocks.iter().filter(|(_, it)| it.gyro.norm() > 1.0).count() > blocks.len();
        for (case, misreading) in self.cases.iter_mut().zip(InputFault::ALL) {
            let undone = match misreading.delay() {
                Some(delay) => shifted(now, delay).unwrap_or(plain),
                None => misfit(&|it| misreading.undone(it, self.recent.interval)),
            };
            let weight = match misreading {
                // Scaled down, gyros are as good as left out. Scaled up, they turn the lean of a
                // car on its springs into the whole of its acceleration.
                InputFault::Degrees | InputFault::Increments if !self.is_certain => 0.0,
                InputFault::Degrees if is_fast => weigh(plain, undone),
                InputFault::Degrees => weigh(plain, undone).min(0.0),
                _ if misreading.delay().is_some() => weigh(plain_in_both, undone),
                _ if weigh(without_gyros, undone) > 0.0 => weigh(plain, undone),
                _ => weigh(plain, undone).min(0.0),
            };
            // Evidence that is not yet proof fades, so that chance cannot add up to it.
            let fading = if self.proven.contains(&misreading) { 0.0 } else { PROOF / 50.0 };
            case.evidence = (case.evidence + weight - fading).clamp(0.0, PROOF + MAX_EVIDENCE);
            case.log_misfit =
                if was_open { 0.95 * case.log_misfit } else { 0.0 } + undone.min(1e9).ln();
        }
        let mut ranked: Vec<_> = InputFault::ALL.into_iter().zip(self.cases).collect();
        ranked.retain(|(_, case)| case.evidence > MAX_EVIDENCE);
        ranked.sort_by(|a, b| a.1.log_misfit.total_cmp(&b.1.log_misfit));
        let stands =
            |(it, case): &(InputFault, Case)| case.evidence > PROOF || self.proven.contains(it);
        let best =
            ranked.first().filter(|_| ranked.iter().any(stands)).map(|(_, case)| case.log_misfit);
        ranked.retain(|(_, case)| best.is_some_and(|best| case.log_misfit < best + 1.0));
        self.proven = ranked.into_iter().map(|(it, _)| it).collect();
    }

    /// The cause that has been found. It is only a suspicion unless `has_fault`.
    pub fn finding(&self) -> Option<String> {
        if let Some(fault) = self.clocks.fault() {
            return Some(fault);
        }
        let mut causes: Vec<_> = self.proven.iter().map(|it| it.describe()).collect();
        causes.dedup();
        let symptom = match self.proven.first()?.delay() {
            Some(_) => "the fixes do not fit the IMU's motion",
            None => "the IMU contradicts the motion",
        };
        Some(format!("{symptom}: {}", causes.join("; or ")))
    }

    pub fn has_fault(&self) -> bool {
        self.clocks.are_too_far_apart() || self.is_certain && !self.proven.is_empty()
    }
}

/// The root mean square of the specific force about its mean, in the body's axes.
fn swing(blocks: &[(f64, ImuReading)]) -> f64 {
    let seconds: f64 = blocks.iter().map(|(dt, _)| dt).sum();
    let mean = blocks.iter().map(|(dt, it)| it.accel * *dt).sum::<Vector3<f64>>() / seconds;
    (blocks.iter().map(|(dt, it)| (it.accel - mean).norm_squared() * dt).sum::<f64>() / seconds)
        .sqrt()
}
