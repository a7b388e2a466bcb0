//! Fault isolation: finds out whether the IMU's units or signs are wrong, or its clock disagrees
//! with the fixes'.
//!
//! Every few seconds, the latest readings are fitted to the fixes (`window_fit`). If they fit
//! badly, they are fitted again with each input fault undone, and with the fixes shifted in time. A
//! fault is named only if undoing it keeps giving a good fit while the nominal input, which is the
//! input as it arrives, does not. The evidence is accumulated by Page's cumulative sum.
//!
//! Without fixes, the reference is a constant velocity, which no vehicle keeps to exactly. A fault
//! must then also fit better than ignoring the gyros does. It remains a suspicion unless gravity
//! appears to swing or vanish in a way that no motion explains.
//!
//! The cost is bounded: the buffer has a fixed length, and each fit takes at most five iterations.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::clocks::Clocks;
use super::input_fault::{InputFault, LEAP_SECONDS};
use super::tuning::{
    BAD_MISFIT, MAX_FORCE_DEVIATION_G, MAX_WINDOW_EVIDENCE, PROOF_EVIDENCE, UNAIDED_VELOCITY_SD,
    WINDOW_SECONDS,
};
use super::window_fit::{ReferenceTrack, explains, fit};
use super::windows::Windows;
use crate::earth::STANDARD_GRAVITY;
use crate::measurement::ImuSample;
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;

/// The running score of the hypothesis that one input fault is present.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct FaultHypothesis {
    /// The cumulative evidence that this fault explains a bad nominal fit.
    evidence: f64,
    /// A fading sum of the logarithms of its misfits, which ranks it against the other hypotheses.
    log_misfit: f64,
}

/// Tests the input for each [`InputFault`] and for a clock offset.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FaultIsolation {
    pub recent: Windows,
    /// One hypothesis for each of `InputFault::ALL`.
    hypotheses: [FaultHypothesis; InputFault::ALL.len()],
    /// The faults that are proven, the likeliest first. There are several if the motion cannot tell
    /// them apart.
    proven: Vec<InputFault>,
    /// Whether the evidence rests on fixes or on impossible readings, and so is more than a
    /// suspicion.
    is_certain: bool,
    pub clocks: Clocks,
    /// How many windows in a row have fitted very badly.
    pub bad_windows: u32,
}

/// The evidence that one window gives for a fault (positive) or against it (negative), from the
/// misfits of the nominal input and of the input with that fault corrected.
fn evidence_of(nominal: f64, corrected: f64) -> f64 {
    let gain = (nominal / corrected).ln().clamp(-MAX_WINDOW_EVIDENCE, MAX_WINDOW_EVIDENCE);
    let explains = explains(nominal, corrected) && gain > BAD_MISFIT.ln() / 2.0;
    if explains && nominal > BAD_MISFIT { gain } else { gain.min(0.0) }
}

impl FaultIsolation {
    /// Takes in a sample, and judges a window if one is due. `lever` runs from the IMU to the
    /// antenna, in body axes.
    pub fn push_imu(&mut self, sample: &ImuSample, lever: &Vector3<f64>) {
        if self.recent.push_imu(sample) {
            self.judge(sample.time, lever);
        }
    }

    /// Fits the latest window and updates every hypothesis. Returns `None` if it cannot be fitted.
    fn judge(&mut self, now: Monotonic, lever: &Vector3<f64>) -> Option<()> {
        let (readings, track) = self.recent.window(now, self.clocks.best_delay(), lever, true)?;
        let with_fixes = track.and_then(|track| Some((fit(&readings, &track)?, track)));
        let has_fixes = with_fixes.is_some();
        let (nominal, track) = with_fixes.or_else(|| {
            // Without fixes, the reference is a constant velocity with two points a second.
            let points =
                (0..=2 * WINDOW_SECONDS as u32).map(|it| (f64::from(it) / 2.0, Vector3::zeros()));
            let (sd, lever) = (UNAIDED_VELOCITY_SD, Vector3::zeros());
            let track = ReferenceTrack {
                points: points.collect(),
                is_velocity: true,
                sd,
                lever,
                bias: self.recent.bias,
            };
            Some((fit(&readings, &track)?, track))
        })?;
        let limit = MAX_FORCE_DEVIATION_G * STANDARD_GRAVITY;
        let vanishes = STANDARD_GRAVITY - nominal.mean_force > limit;
        let is_bad = nominal.misfit > BAD_MISFIT;
        if has_fixes && !is_bad {
            self.recent.bias = nominal.bias;
        }
        let is_certain = is_bad && (has_fixes || vanishes || force_deviation(&readings) > limit);
        let is_very_bad = is_certain && nominal.misfit > 2.0 * BAD_MISFIT;
        self.bad_windows = if is_very_bad { self.bad_windows.saturating_add(1) } else { 0 };
        let has_evidence = self.hypotheses.iter().any(|hypothesis| hypothesis.evidence > 0.0);
        self.is_certain = is_certain || self.is_certain && has_evidence;
        if is_bad || has_evidence {
            self.test_hypotheses(now, &readings, &track, nominal.misfit, has_fixes);
        }
        if has_fixes && self.proven.is_empty() {
            let before = self.clocks.delay;
            self.clocks.judge(&self.recent, now, lever, nominal.misfit);
            if self.clocks.delay != before {
                self.hypotheses = Default::default();
            }
        }
        Some(())
    }

    /// Refits the window with each fault undone, and updates the evidence and the proven faults.
    fn test_hypotheses(
        &mut self,
        now: Monotonic,
        readings: &[(f64, ImuReading)],
        track: &ReferenceTrack,
        nominal: f64,
        has_fixes: bool,
    ) {
        let track = &ReferenceTrack { bias: Vector6::zeros(), ..track.clone() };
        let misfit = |change: &dyn Fn(ImuReading) -> ImuReading| {
            let changed: Vec<_> = readings.iter().map(|(dt, it)| (*dt, change(*it))).collect();
            fit(&changed, track).map_or(f64::MAX, |it| it.misfit)
        };
        let shifted = |end: Monotonic, delay: f64| {
            let (readings, fixes) = self.recent.window(end, delay, &track.lever, true)?;
            let fixes = ReferenceTrack { bias: track.bias, ..fixes.filter(|_| has_fixes)? };
            Some(fit(&readings, &fixes)?.misfit)
        };
        // A shift in time replaces the latest fixes or samples with older ones, so it could win
        // merely by leaving out a burst of bad data. It is therefore compared with the better of
        // two nominal fits: the present window's, and that of the older window.
        let nominal_in_both = shifted(now.plus_seconds(-LEAP_SECONDS), self.clocks.best_delay())
            .map_or(nominal, |earlier| earlier.min(nominal));
        let without_gyros = match has_fixes {
            true => f64::MAX,
            false => misfit(&|it| ImuReading { gyro: Vector3::zeros(), ..it }),
        };
        let had_evidence = self.hypotheses.iter().any(|hypothesis| hypothesis.evidence > 0.0);
        // If the gyros make little difference to the fit, the window says nothing about them.
        if !had_evidence && !self.is_certain && (without_gyros / nominal).ln().abs() < 0.2 {
            return;
        }
        // Rates in deg/s exceed 1 as soon as anything turns. So that fault is plausible only if
        // more than a quarter of the window's rates exceed 1.
        let is_fast =
            4 * readings.iter().filter(|(_, it)| it.gyro.norm() > 1.0).count() > readings.len();
        for (hypothesis, fault) in self.hypotheses.iter_mut().zip(InputFault::ALL) {
            let corrected = match fault.delay() {
                Some(delay) => shifted(now, delay).unwrap_or(nominal),
                None => misfit(&|it| fault.corrected(it, self.recent.interval)),
            };
            let weight = match fault {
                // Faults of scale need certain evidence. Scaling the gyros down is as good as
                // ignoring them, and scaling them up lets a car's lean on its springs explain all
                // of its acceleration.
                InputFault::Degrees | InputFault::Increments if !self.is_certain => 0.0,
                InputFault::Degrees if is_fast => evidence_of(nominal, corrected),
                InputFault::Degrees => evidence_of(nominal, corrected).min(0.0),
                _ if fault.delay().is_some() => evidence_of(nominal_in_both, corrected),
                _ if evidence_of(without_gyros, corrected) > 0.0 => evidence_of(nominal, corrected),
                _ => evidence_of(nominal, corrected).min(0.0),
            };
            // Evidence for an unproven fault fades, so that chance results cannot add up to proof.
            let fading = if self.proven.contains(&fault) { 0.0 } else { PROOF_EVIDENCE / 50.0 };
            hypothesis.evidence = (hypothesis.evidence + weight - fading)
                .clamp(0.0, PROOF_EVIDENCE + MAX_WINDOW_EVIDENCE);
            hypothesis.log_misfit = if had_evidence { 0.95 * hypothesis.log_misfit } else { 0.0 }
                + corrected.min(1e9).ln();
        }
        // Once any fault is proven, report all that fit about as well as the best one.
        let mut ranked: Vec<_> = InputFault::ALL.into_iter().zip(self.hypotheses).collect();
        ranked.retain(|(_, it)| it.evidence > MAX_WINDOW_EVIDENCE);
        ranked.sort_by(|a, b| a.1.log_misfit.total_cmp(&b.1.log_misfit));
        let is_proven = |(it, hypothesis): &(InputFault, FaultHypothesis)| {
            hypothesis.evidence > PROOF_EVIDENCE || self.proven.contains(it)
        };
        let best =
            ranked.first().filter(|_| ranked.iter().any(is_proven)).map(|(_, it)| it.log_misfit);
        ranked.retain(|(_, it)| best.is_some_and(|best| it.log_misfit < best + 1.0));
        self.proven = ranked.into_iter().map(|(it, _)| it).collect();
    }

    /// The diagnosis for the user, if there is one. It is only a suspicion unless
    /// [`Self::has_fault`] is true.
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

    /// Whether a fault in the input is certain.
    pub fn has_fault(&self) -> bool {
        self.clocks.are_too_far_apart() || self.is_certain && !self.proven.is_empty()
    }
}

/// The root mean square of the specific force about its mean in body axes, in m/s².
fn force_deviation(readings: &[(f64, ImuReading)]) -> f64 {
    let seconds: f64 = readings.iter().map(|(dt, _)| dt).sum();
    let mean = readings.iter().map(|(dt, it)| it.accel * *dt).sum::<Vector3<f64>>() / seconds;
    (readings.iter().map(|(dt, it)| (it.accel - mean).norm_squared() * dt).sum::<f64>() / seconds)
        .sqrt()
}
