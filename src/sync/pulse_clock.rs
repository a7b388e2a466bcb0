//! Ties the host's clock to UTC by a receiver's pulse per second.
//!
//! A pulse says when a second began, and the receiver's sentences say which. An α-β filter follows
//! the pulses, since their stamps jitter by microseconds and the host's crystal wanders.

use serde::{Deserialize, Serialize};

use crate::time::{Monotonic, NANOS_PER_SECOND, Utc};

/// This many pulses in a row, each a whole number of seconds apart, make a lock.
const PULSES_TO_LOCK: u32 = 3;
/// The filter's gains stop falling after this many pulses, so that it keeps following the crystal's
/// wander.
const PULSES_REMEMBERED: u32 = 16;
/// A pulse may be this many seconds from its expected time, plus what the skew explains since the
/// last.
const WINDOW_S: f64 = 5e-4;
/// How far the host's rate may be off before it is measured, as a share: 500 ppm.
const UNKNOWN_SKEW: f64 = 5e-4;
/// How far the host's rate may have wandered since the last pulse, as a share: 1 ppm.
const WANDER: f64 = 1e-6;
/// The sigma, in seconds, of the kernel's stamp on an edge.
const STAMP_SD_S: f64 = 5e-6;
/// UTC is still given for this many seconds after the last pulse.
const HOLDOVER_S: f64 = 60.0;
/// A receiver's sentences never come before their second, but the line fitted to them may seem to,
/// by up to this many seconds.
const MOST_EARLY_S: f64 = 0.02;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Track {
    /// The filtered time of the latest pulse. `period_s` is the host's seconds in one second of
    /// UTC.
    time: Monotonic,
    period_s: f64,
    pulses: u32,
    variance: f64,
    utc: Option<Utc>,
}

impl Track {
    fn new(time: Monotonic) -> Self {
        Self { time, period_s: 1.0, pulses: 1, variance: 0.0, utc: None }
    }

    /// Takes a pulse into the filter. Returns false, and changes nothing, if the pulse is out of
    /// step.
    fn follow(&mut self, time: Monotonic) -> bool {
        let seconds = (time.seconds_since(self.time) / self.period_s).round();
        let expected = self.time.plus_seconds(seconds * self.period_s);
        let (error, skew) =
            (time.seconds_since(expected), if self.pulses < 2 { UNKNOWN_SKEW } else { WANDER });
        if !(1.0..=HOLDOVER_S).contains(&seconds) || error.abs() > WINDOW_S + skew * seconds {
            return false;
        }
        self.pulses = (self.pulses + 1).min(PULSES_REMEMBERED);
        // These gains make the filter a least-squares line through that many pulses.
        let count = f64::from(self.pulses);
        let spread = count * (count + 1.0);
        self.time = expected.plus_seconds(error * (4.0 * count - 2.0) / spread);
        self.period_s += error * 6.0 / spread / seconds;
        if self.pulses > 2 {
            self.variance += (error * error - self.variance) / (count - 2.0);
        }
        self.utc = self.utc.map(|utc| utc.plus_seconds(seconds));
        true
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PulseClock {
    track: Option<Track>,
    /// A second track through the pulses that were out of step, which takes over if it locks.
    rival: Option<Track>,
    pub pulses: u64,
    pub rejected: u64,
    pub latest: Option<Monotonic>,
    /// How many seconds after their pulse the receiver's sentences arrive.
    pub sentence_delay_s: Option<f64>,
}

impl PulseClock {
    /// Takes a pulse, and once locked returns the UTC second that it began. `by_sentences` is the
    /// UTC that the receiver's sentences alone imply for this instant.
    pub fn observe(&mut self, time: Monotonic, by_sentences: Option<Utc>) -> Option<Utc> {
        (self.pulses, self.latest) = (self.pulses + 1, Some(time));
        if self.track.as_mut().is_some_and(|track| track.follow(time)) {
            self.rival = None;
        } else {
            self.rejected += u64::from(self.track.is_some());
            if !self.rival.as_mut().is_some_and(|rival| rival.follow(time)) {
                self.rival = Some(Track::new(time));
            }
            self.track = Some(self.rival.take_if(|rival| rival.pulses >= PULSES_TO_LOCK)?);
        }
        let track = self.track.as_mut()?;
        if let Some(late) = by_sentences {
            let second = late.plus_seconds(1.0 - MOST_EARLY_S).0.div_euclid(NANOS_PER_SECOND);
            let utc = Utc(second * NANOS_PER_SECOND);
            (track.utc, self.sentence_delay_s) = (Some(utc), Some(utc.seconds_since(late)));
        }
        track.utc
    }

    /// The UTC of an instant and its sigma in seconds, while there is a lock.
    pub fn utc(&self, time: Monotonic) -> Option<(Utc, f64)> {
        let track = self.track?;
        let age_s = Some(time.seconds_since(track.time)).filter(|age| age.abs() <= HOLDOVER_S)?;
        let jitter_s = track.variance.sqrt().hypot(STAMP_SD_S);
        let rate_sd = WANDER.hypot(jitter_s * (12.0 / f64::from(track.pulses.pow(3))).sqrt());
        Some((track.utc?.plus_seconds(age_s / track.period_s), jitter_s.hypot(rate_sd * age_s)))
    }

    pub fn is_steady(&self) -> bool {
        self.track.is_some() && self.rival.is_none()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const START: Utc = Utc(1_800_000_000 * NANOS_PER_SECOND);

    fn host(true_s: f64) -> Monotonic {
        Monotonic::from_seconds(500.3 + true_s * 1.000_08)
    }

    fn pulse(clock: &mut PulseClock, true_s: f64, delay_s: f64) {
        clock.observe(host(true_s), Some(START.plus_seconds(true_s - delay_s)));
    }

    fn error(clock: &PulseClock, true_s: f64) -> Option<(f64, f64)> {
        clock.utc(host(true_s)).map(|(utc, sd)| (utc.seconds_since(START) - true_s, sd))
    }

    #[test]
    fn jittering_pulses_give_utc_within_their_sigma_whatever_the_receivers_delay() {
        for seed in 0..20 {
            let (mut random, mut clock) = (StdRng::seed_from_u64(seed), PulseClock::default());
            let delay_s = random.random_range(0.0..0.9);
            for second in (0..200).map(f64::from) {
                if !(100.0..130.0).contains(&second) {
                    pulse(&mut clock, second + random.random_range(0.0..2e-5), delay_s);
                }
                if second % 7.0 == 6.0 {
                    pulse(&mut clock, second + random.random_range(0.01..0.99), delay_s);
                }
                if second >= 10.0 {
                    let (error, sd) = error(&clock, second + 0.9).unwrap();
                    assert!(error.abs() < (4.0 * sd).min(1e-4), "{seed} {second}: {error} ±{sd}");
                }
            }
            assert!(
                (clock.sentence_delay_s.unwrap() - delay_s).abs() < 1e-4 && clock.rejected > 20
            );
            assert_eq!(error(&clock, 270.0), None);
        }
    }

    #[test]
    fn a_lasting_shift_is_followed_and_a_ten_hertz_signal_never_locks() {
        let mut clock = PulseClock::default();
        (0..10).for_each(|second| pulse(&mut clock, f64::from(second) - 0.3, 0.1));
        (10..14).for_each(|second| pulse(&mut clock, second.into(), 0.1));
        assert!(error(&clock, 14.0).unwrap().0.abs() < 1e-6);

        let mut clock = PulseClock::default();
        (0..100).for_each(|tenth| pulse(&mut clock, f64::from(tenth) / 10.0, 0.1));
        assert_eq!(error(&clock, 10.0), None);
    }
}
