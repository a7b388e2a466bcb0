use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::sync::retime;

/// A device behind a port, with everything that spoils its arrival times.
#[derive(Clone)]
struct Link {
    model: ClockModel,
    rate_hz: f64,
    skew: f64,
    /// The port hands bytes over this often; zero for a plain UART.
    batching_s: f64,
    loss: f64,
    seconds: f64,
    /// The device's samples in this span never arrive.
    dropout: (f64, f64),
    /// The host reads nothing in this span.
    stall: (f64, f64),
    corrupt_counters: f64,
    reboot_at: f64,
}

const MICROSECONDS: ClockModel =
    ClockModel { counter_bits: Some(32), tick_s: Some(1e-6), rate_hz: None, flags_gaps: false };
const CROSSBOW: ClockModel =
    ClockModel { counter_bits: Some(16), tick_s: Some(0.79e-6), ..MICROSECONDS };
const SAMPLE_COUNTER: ClockModel =
    ClockModel { counter_bits: Some(8), tick_s: None, ..MICROSECONDS };
const NO_COUNTER: ClockModel = ClockModel { counter_bits: None, tick_s: None, ..MICROSECONDS };

const USB: Link = Link {
    model: MICROSECONDS,
    rate_hz: 200.0,
    skew: 100e-6,
    batching_s: 0.001,
    loss: 0.01,
    seconds: 90.0,
    dropout: (0.0, 0.0),
    stall: (0.0, 0.0),
    corrupt_counters: 0.0,
    reboot_at: f64::INFINITY,
};

struct Run {
    clock: DeviceClock,
    truth: Vec<f64>,
    stamps: Vec<Stamp>,
    truly_lost: u64,
}

impl Link {
    fn run(&self, seed: u64) -> Run {
        let mut random = StdRng::seed_from_u64(seed);
        let skew = if seed.is_multiple_of(2) { self.skew } else { -self.skew };
        let (start, phase) = (random.random_range(0.0..0.1), random.random_range(0.0..0.1));
        let mut reads: Vec<(f64, Vec<(f64, u64)>)> = Vec::new();
        let (count, mut truly_lost) = ((self.seconds * self.rate_hz) as u64, 0);
        for index in 0..count {
            let own_s = index as f64 / self.rate_hz;
            let t = start + own_s / (1.0 + skew);
            let may_go = (20..count - 200).contains(&index);
            if may_go
                && (random.random_bool(self.loss) || (self.dropout.0..self.dropout.1).contains(&t))
            {
                truly_lost += 1;
                continue;
            }
            // A 32-bit microsecond counter wraps 45 s in.
            let clock_s =
                if t < self.reboot_at { own_s + 4250.0 } else { own_s - self.reboot_at + 1.0 };
            let mut counter =
                self.model.tick_s.map_or(index, |tick| (clock_s / tick).round() as u64);
            if may_go && random.random_bool(self.corrupt_counters) {
                counter ^= 1 << random.random_range(0..32);
            }
            let mut handed = t;
            if self.batching_s > 0.0 {
                handed = ((t + phase) / self.batching_s).ceil() * self.batching_s - phase;
            }
            if (self.stall.0..self.stall.1).contains(&handed) {
                handed = self.stall.1;
            }
            match reads.last_mut() {
                Some((time, samples)) if *time == handed => samples.push((t, counter)),
                _ => reads.push((handed, vec![(t, counter)])),
            }
        }

        let mut run =
            Run { clock: DeviceClock::new(self.model), truth: vec![], stamps: vec![], truly_lost };
        let mut woken = 0.0f64;
        for (handed, samples) in reads {
            let hiccup =
                if random.random_bool(0.01) { random.random_range(0.0..0.004) } else { 0.0 };
            woken = woken.max(handed + hiccup - 40e-6 * random.random_range(1e-9..1.0f64).ln());
            let arrival = |&(_, counter): &(f64, u64)| Arrival {
                time: Monotonic::from_seconds(woken),
                counter: self.model.counter_bits.map(|bits| counter % (1 << bits)),
                suspected_missing: 0,
            };
            let mut stamps = Vec::new();
            run.clock.stamp(&samples.iter().map(arrival).collect::<Vec<_>>(), &mut stamps);
            for ((t, _), stamp) in samples.iter().zip(stamps) {
                run.truth.extend(stamp.map(|_| t));
                run.stamps.extend(stamp);
            }
        }
        assert!(run.stamps.is_sorted_by(|a, b| a.time < b.time), "time must always advance");
        run
    }

    /// The worst of several seeds' 99th-percentile errors after 30 s, in µs. Losses must be counted exactly.
    fn worst_p99_us(&self, seeds: u64) -> f64 {
        let one = |seed| {
            let run = self.run(seed);
            assert_eq!(run.clock.lost(), run.truly_lost, "seed {seed}");
            run.percentile_us(30.0, 0.99)
        };
        (0..seeds).map(one).fold(0.0, f64::max)
    }
}

impl Run {
    fn percentile_us(&self, after_s: f64, share: f64) -> f64 {
        let pairs = self.truth.iter().zip(&self.stamps).filter(|(t, _)| **t >= after_s);
        let mut errors: Vec<_> =
            pairs.map(|(t, stamp)| (stamp.time.seconds() - t).abs() * 1e6).collect();
        errors.sort_by(f64::total_cmp);
        errors[((errors.len() - 1) as f64 * share) as usize]
    }
}

#[test]
fn timing_error_behind_a_usb_adapter() {
    let cases = [
        ("32-bit microseconds, 200 Hz, 1 ms timer", USB, 100.0),
        (
            "16-bit 0.79 us timer, 125 Hz, 1 ms timer",
            Link { model: CROSSBOW, rate_hz: 125.0, ..USB },
            100.0,
        ),
        ("8-bit sample counter, 200 Hz, 1 ms timer", Link { model: SAMPLE_COUNTER, ..USB }, 100.0),
        (
            "no counter, no loss, 200 Hz, 1 ms timer",
            Link { model: NO_COUNTER, loss: 0.0, ..USB },
            100.0,
        ),
        ("32-bit microseconds, 200 Hz, 16 ms clumps", Link { batching_s: 0.016, ..USB }, 500.0),
        (
            "16-bit 0.79 us timer, 200 Hz, 16 ms clumps",
            Link { model: CROSSBOW, batching_s: 0.016, ..USB },
            500.0,
        ),
        (
            "no counter, no loss, 200 Hz, 16 ms clumps",
            Link { model: NO_COUNTER, loss: 0.0, batching_s: 0.016, ..USB },
            500.0,
        ),
    ];
    for (name, link, limit_us) in cases {
        let error_us = link.worst_p99_us(20);
        println!("{name}: {error_us:.0} us");
        assert!(error_us <= limit_us, "{name}: {error_us} us");
    }
}

#[test]
fn a_clock_two_percent_off_is_learned() {
    for model in [CROSSBOW, ClockModel { rate_hz: Some(200.0), ..NO_COUNTER }] {
        let link = Link { model, skew: 0.0203, loss: 0.0, ..USB };
        assert!(link.worst_p99_us(4) < 100.0);
        let clock = link.run(0).clock;
        assert!((clock.skew_ppm().unwrap() - 20_300.0).abs() < 5.0);
        assert!((clock.rate_hz().unwrap() - 204.06).abs() < 0.05);
    }
}

#[test]
fn stamps_do_not_walk_in_an_hour() {
    assert!(
        Link { model: CROSSBOW, rate_hz: 125.0, seconds: 3600.0, ..USB }.worst_p99_us(1) < 100.0
    );
}

#[test]
fn a_dropout_of_any_length_is_counted_through_the_wraps() {
    for periods in 1..60 {
        let dropout = (35.0, 35.0 + f64::from(periods) * 0.008);
        let link =
            Link { model: CROSSBOW, rate_hz: 125.0, loss: 0.0, seconds: 40.0, dropout, ..USB };
        assert!(link.worst_p99_us(1) < 100.0, "{periods} periods");
    }
}

#[test]
fn a_stalled_host_is_not_taken_for_a_loss() {
    for model in [MICROSECONDS, CROSSBOW, SAMPLE_COUNTER, NO_COUNTER] {
        let run = Link { model, loss: 0.0, stall: (40.0, 41.7), ..USB }.run(3);
        assert_eq!(run.clock.lost(), 0);
        assert!(run.percentile_us(30.0, 1.0) < 150.0);
    }
}

#[test]
fn a_silent_loss_without_a_counter_is_found_from_the_delay() {
    for (batching_s, limit_us) in [(0.001, 100.0), (0.016, 500.0)] {
        let link =
            Link { model: NO_COUNTER, loss: 0.0, dropout: (50.0, 50.015), batching_s, ..USB };
        assert!(link.worst_p99_us(6) < limit_us);
    }
}

#[test]
fn corrupt_counters_do_not_bend_the_line() {
    for seed in 0..6 {
        assert!(
            Link { corrupt_counters: 0.001, ..USB }.run(seed).percentile_us(30.0, 0.99) < 100.0
        );
    }
}

#[test]
fn a_rebooted_device_is_timed_again_at_once() {
    let run = Link { reboot_at: 50.0, ..USB }.run(2);
    assert!(run.percentile_us(30.0, 0.999) < 1500.0);
    assert!(run.clock.lost().abs_diff(run.truly_lost) <= 5);
}

#[test]
fn the_uncertainty_covers_clumps_in_step_with_the_samples() {
    for seed in 0..10 {
        let locked = Link { rate_hz: 125.0, batching_s: 0.016, skew: 2e-6, ..USB }.run(seed);
        let sigma_us = locked.clock.uncertainty_s(0.0).unwrap() * 1e6;
        assert!((3000.0..6000.0).contains(&sigma_us), "{sigma_us}");
        assert!(locked.percentile_us(80.0, 0.99) < 2.0 * sigma_us);

        let sliding = USB.run(seed);
        let sigma_us = sliding.clock.uncertainty_s(0.001).unwrap() * 1e6;
        assert!(
            sigma_us < 200.0 && sliding.percentile_us(80.0, 0.99) < 3.0 * sigma_us,
            "{sigma_us}"
        );
    }
}

#[test]
fn hindsight_times_the_first_seconds_as_well_as_the_rest() {
    for seed in 0..6 {
        let mut run = Link { seconds: 120.0, ..USB }.run(seed);
        retime(&mut run.stamps);
        assert!(run.percentile_us(0.0, 1.0) < 100.0);
    }
}
