//! Ties the host's clock to UTC, from the times at which a receiver's epochs arrive.
//!
//! The receiver is treated as one more device with a clock. Its constant latency cannot be seen
//! from arrivals, so the result includes it. The navigator estimates it from motion.

use serde::{Deserialize, Serialize};

use super::envelope::{Envelope, Prior};
use crate::time::{DeviceTime, Monotonic, NANOS_PER_SECOND, Utc};

const DAY_NS: i64 = 86_400 * NANOS_PER_SECOND;
/// The line is fitted over this many seconds. Receivers' latencies wander by tens of milliseconds,
/// so the slope needs a long window.
const WINDOW_S: f64 = 300.0;
const HOST_CRYSTAL: Prior =
    Prior { slope: 1.0, holds_for_s: 60.0, max_ratio: 1.0005, jitter_s: 3e-3 };
/// An epoch that is this many seconds off the line has a wrong time, or follows a step of whole
/// seconds.
const MAX_DELAY_S: f64 = 0.8;
/// A step in the receiver's time is accepted once it has lasted this many seconds.
const STEP_CONFIRMED_S: f64 = 2.0;
/// The day, since 1970, on which the GPS week number last wrapped: 2019-04-07. A live receiver that
/// gives an earlier date has missed a rollover.
const LAST_ROLLOVER_DAY: i32 = 17_993;
const ROLLOVER_DAYS: i32 = 1024 * 7;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Epoch {
    time_of_day_ns: i64,
    /// The receiver's time, kept continuous over midnight and leap seconds.
    elapsed: DeviceTime,
    arrival: Monotonic,
    utc: Option<Utc>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UtcClock {
    envelope: Envelope,
    latest: Option<Epoch>,
    doubted_since: Option<Monotonic>,
}

impl Default for UtcClock {
    fn default() -> Self {
        Self { envelope: Envelope::new(WINDOW_S, HOST_CRYSTAL), latest: None, doubted_since: None }
    }
}

impl UtcClock {
    /// The epoch's instant on the host's clock, or `None` if its time cannot be believed.
    /// `day` counts from 1970.
    pub fn observe(
        &mut self,
        time_of_day_ns: i64,
        day: Option<i32>,
        arrival: Monotonic,
    ) -> Option<Monotonic> {
        let mut elapsed = self.elapsed(time_of_day_ns, arrival);
        let delay =
            self.envelope.line().map_or(0.0, |line| arrival.seconds_since(line.host_time(elapsed)));
        if delay.abs() > MAX_DELAY_S {
            // The first epochs may have waited in a buffer, so a line through only those is dropped
            // at once.
            let doubted_s = arrival.seconds_since(*self.doubted_since.get_or_insert(arrival));
            if doubted_s < STEP_CONFIRMED_S && self.envelope.span_s() > STEP_CONFIRMED_S {
                return None;
            }
            *self = Self::default();
            elapsed = DeviceTime(0);
        } else if self.latest.is_some_and(|latest| elapsed <= latest.elapsed) {
            return None;
        }
        self.doubted_since = None;
        self.envelope.add(elapsed, arrival);
        self.envelope.settle(arrival);

        let dated = day.map(|day| {
            Utc(i64::from(unroll(day)).saturating_mul(DAY_NS).saturating_add(time_of_day_ns))
        });
        let carried = self.latest.and_then(|latest| {
            Some(latest.utc?.plus_seconds(elapsed.seconds_since(latest.elapsed)))
        });
        self.latest = Some(Epoch { time_of_day_ns, elapsed, arrival, utc: dated.or(carried) });
        Some(self.envelope.line()?.host_time(elapsed).min(arrival))
    }

    /// The UTC that the receiver gave the latest epoch.
    pub fn epoch_utc(&self) -> Option<Utc> {
        self.latest?.utc
    }

    /// The UTC that the receiver's messages imply for this instant. `None` until it has given the
    /// date.
    pub fn utc(&self, time: Monotonic) -> Option<Utc> {
        let latest = self.latest?;
        Some(
            latest.utc?.plus_seconds(
                self.envelope.line()?.device_time(time).seconds_since(latest.elapsed),
            ),
        )
    }

    /// How much faster than the host's clock the receiver's runs.
    pub fn skew_ppm(&self) -> Option<f64> {
        (self.envelope.span_s() >= HOST_CRYSTAL.holds_for_s)
            .then(|| (self.envelope.slope().recip() - 1.0) * 1e6)
    }

    /// The sigma of an epoch's instant in seconds, apart from the receiver's constant latency.
    pub fn uncertainty_s(&self) -> Option<f64> {
        const FLOOR_S: f64 = 1e-3;
        Some(self.envelope.roughness_s()?.hypot(FLOOR_S))
    }

    /// The receiver's continuous time at an epoch. Midnights are counted by the host's clock, as
    /// the date may be missing or wrong.
    fn elapsed(&self, time_of_day_ns: i64, arrival: Monotonic) -> DeviceTime {
        let Some(latest) = self.latest else { return DeviceTime(0) };
        let step_s = (time_of_day_ns - latest.time_of_day_ns) as f64 * 1e-9;
        let midnights = ((arrival.seconds_since(latest.arrival) - step_s) / 86_400.0).round();
        let leap_s = f64::from(midnights > 0.0 && latest.time_of_day_ns >= DAY_NS);
        latest.elapsed.plus_seconds(step_s + midnights * 86_400.0 + leap_s)
    }
}

fn unroll(day: i32) -> i32 {
    if day < LAST_ROLLOVER_DAY {
        LAST_ROLLOVER_DAY + (day % ROLLOVER_DAYS - LAST_ROLLOVER_DAY).rem_euclid(ROLLOVER_DAYS)
    } else {
        day
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::time::nanos;

    const NEW_YEARS_EVE_2026: i32 = 20_818;

    /// Feeds an epoch a second, 80 ms late or more, and returns each one's error less those 80 ms.
    fn errors(clock: &mut UtcClock, epochs: impl Iterator<Item = (f64, i32)>) -> Vec<Option<f64>> {
        let mut random = StdRng::seed_from_u64(1);
        let observe = |(second, (time_of_day, day)): (usize, (f64, i32))| {
            let earliest = Monotonic::from_seconds(500.08 + second as f64 * 1.000_04);
            let arrival = earliest.plus_seconds(random.random_range(0.0..0.03));
            clock
                .observe(nanos(time_of_day), Some(day), arrival)
                .map(|time| time.seconds_since(earliest))
        };
        epochs.enumerate().map(observe).collect()
    }

    fn all_within(errors: &[Option<f64>], limit: f64) -> bool {
        errors.iter().all(|error| error.is_some_and(|error| error.abs() < limit))
    }

    #[test]
    fn time_is_continuous_over_midnight_and_a_leap_second() {
        for day_length in [86_400, 86_401] {
            let old_year =
                (86_000..day_length).map(|second| (f64::from(second), NEW_YEARS_EVE_2026));
            let new_year = (0..100).map(|second| (f64::from(second), NEW_YEARS_EVE_2026 + 1));
            let mut clock = UtcClock::default();
            assert!(all_within(&errors(&mut clock, old_year.chain(new_year))[150..], 0.003));
            assert_eq!(clock.epoch_utc(), Some(Utc(nanos(1_798_761_699.0))));
            assert!((clock.skew_ppm().unwrap() + 40.0).abs() < 10.0);
        }
    }

    #[test]
    fn a_date_1024_weeks_early_is_put_right() {
        let mut clock = UtcClock::default();
        let day = |second| NEW_YEARS_EVE_2026 - if second < 20 { 0 } else { ROLLOVER_DAYS };
        assert!(all_within(
            &errors(&mut clock, (0..40).map(|second| (f64::from(second), day(second)))),
            0.03
        ));
        assert_eq!(
            clock.epoch_utc(),
            Some(Utc(i64::from(NEW_YEARS_EVE_2026) * DAY_NS + nanos(39.0)))
        );
    }

    #[test]
    fn one_wrong_time_is_dropped_and_a_lasting_step_is_followed() {
        let time_of_day = |second: i32| match second {
            20 => 5000.0,
            ..40 => 1000.0 + f64::from(second),
            _ => 997.0 + f64::from(second),
        };
        let found = errors(
            &mut UtcClock::default(),
            (0..80).map(|second| (time_of_day(second), NEW_YEARS_EVE_2026)),
        );
        assert_eq!(found[20], None);
        assert!(all_within(&found[21..40], 0.03) && all_within(&found[43..], 0.03));
    }
}
