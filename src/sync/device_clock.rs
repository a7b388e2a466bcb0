//! Gives each of a device's samples its instant on the host's clock, and counts those that were lost.

use serde::{Deserialize, Serialize};

use super::cadence::Cadence;
use super::delays::{DelayHistogram, StepDetector};
use super::envelope::{Envelope, Line, Prior};
use crate::time::{DeviceTime, Monotonic};

/// The clock is fitted over this many seconds. That is long enough to see a 100 ppm clock slide
/// across a 1 ms USB frame several times, and short enough to follow an oscillator that warms up.
pub(super) const WINDOW_S: f64 = 40.0;
pub(super) const FREE_RUNNING: Prior =
    Prior { slope: 1.0, holds_for_s: 0.0, max_ratio: 1e4, jitter_s: 1e-4 };
/// The period in seconds that is assumed if a device's rate is not given. Any value will do, as the
/// fitted slope corrects it.
const UNKNOWN_PERIOD_S: f64 = 0.01;
/// After a jump, a counter may put its sample this many seconds ahead of its arrival. A larger lead
/// means that the counter is corrupt.
const MAX_LEAD_S: f64 = 0.003;
/// This many corrupt counters in a row mean that the device has restarted.
const DOUBTS_BEFORE_RESTART: u32 = 5;
/// A counter that wraps in fewer than this many seconds can hide whole wraps in an ordinary
/// dropout.
const SHORT_WRAP_S: f64 = 2.0;
/// Hidden wraps are counted across at most this many seconds. In a longer silence the device may
/// have been off, which a short counter cannot show.
const MAX_BRIDGED_S: f64 = 0.5;
/// A lasting delay of this many seconds, which the counter cannot explain, means that the device's
/// clock stopped.
const PAUSE_S: f64 = 0.1;
/// A loss that was inferred from delay alone can be taken back for this many seconds, if the delay
/// drops again.
const REVOCABLE_S: f64 = 10.0;

/// What is known about a device's clock beforehand.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ClockModel {
    pub counter_bits: Option<u32>,
    /// Nominal seconds per count. `None` if the counter counts samples, or there is no counter.
    pub tick_s: Option<f64>,
    pub rate_hz: Option<f64>,
    /// The device is polled, and its driver flags every gap.
    pub flags_gaps: bool,
}

/// A sample as it reached the host.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// The latest instant at which the sample can have been taken.
    pub time: Monotonic,
    pub counter: Option<u64>,
    /// How many samples may be missing just before it, going by the bytes that were skipped.
    pub suspected_missing: u64,
}

/// A sample's time, with what is needed to retime it from the whole recording.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    pub time: Monotonic,
    pub(super) device: DeviceTime,
    pub(super) arrival: Monotonic,
    /// The number of the clock's run. It changes at each restart, and device times compare only
    /// within one run.
    pub(super) run: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceClock {
    model: ClockModel,
    envelope: Envelope,
    cadence: Cadence,
    delays: DelayHistogram,
    steps: StepDetector,
    /// The unwrapped count since this run began, and the raw counter at that count.
    position: Option<(i64, u64)>,
    latest: Option<(DeviceTime, Monotonic)>,
    run: u64,
    doubts: u32,
    /// Counts added on the evidence of delay alone, and when.
    inferred: (i64, Monotonic),
    lost: u64,
    counter_restarts: u32,
}

impl DeviceClock {
    pub fn new(model: ClockModel) -> Self {
        let nominal_known = model.tick_s.or(model.rate_hz).is_some();
        let prior = Prior { holds_for_s: if nominal_known { 0.5 } else { 0.0 }, ..FREE_RUNNING };
        Self {
            model,
            envelope: Envelope::new(WINDOW_S, prior),
            cadence: Cadence::default(),
            delays: DelayHistogram::default(),
            steps: StepDetector::default(),
            position: None,
            latest: None,
            run: 0,
            doubts: 0,
            inferred: (0, Monotonic::default()),
            lost: 0,
            counter_restarts: 0,
        }
    }

    /// A new clock for a device that turns out to have another counter. It keeps the count of
    /// losses.
    pub fn remodelled(&self, model: ClockModel) -> Self {
        Self { run: self.run + 1, lost: self.lost, latest: self.latest, ..Self::new(model) }
    }

    /// Starts a new run, as after a reconnection. A rate that was learned well is kept.
    pub fn restart(&mut self) {
        self.envelope = if self.envelope.span_s() > 5.0 {
            Envelope::new(
                WINDOW_S,
                Prior { slope: self.envelope.slope(), holds_for_s: 3.0, ..FREE_RUNNING },
            )
        } else {
            Self::new(self.model).envelope
        };
        (self.position, self.doubts, self.inferred.0) = (None, 0, 0);
        (self.steps, self.delays) = Default::default();
        self.run += 1;
    }

    /// Times the samples of one read. All of them go into the fit before any is timed. A sample
    /// whose counter cannot be right gets `None`.
    pub fn stamp(&mut self, read: &[Arrival], stamps: &mut Vec<Option<Stamp>>) {
        let Some(last) = read.last() else { return };
        let mut untimed = stamps.len();
        for (index, arrival) in read.iter().enumerate() {
            if self.doubts >= DOUBTS_BEFORE_RESTART {
                self.resolve(&mut stamps[untimed..]);
                untimed = stamps.len();
                self.counter_restarts += 1;
                self.restart();
            }
            let device = self.advance(arrival, last.time, read.len() - 1 - index);
            device.inspect(|&device| self.envelope.add(device, arrival.time));
            let (time, run) = (arrival.time, self.run);
            stamps.push(device.map(|device| Stamp { time, device, arrival: time, run }));
        }
        self.resolve(&mut stamps[untimed..]);
        if let Some(Some(newest)) = stamps.last() {
            self.look_for_silent_loss(newest);
        }
    }

    pub fn lost(&self) -> u64 {
        self.lost
    }

    pub fn rate_hz(&self) -> Option<f64> {
        self.period_s().filter(|_| self.envelope.span_s() > 0.5).map(f64::recip)
    }

    /// How much faster than nominal the device's clock runs, by the host's.
    pub fn skew_ppm(&self) -> Option<f64> {
        self.model.tick_s.or(self.model.rate_hz)?;
        (self.envelope.span_s() > 2.0).then(|| (self.envelope.slope().recip() - 1.0) * 1e6)
    }

    /// The sigma of a stamp in seconds, apart from any constant latency, on a port that is read
    /// every `batching_s`.
    pub fn uncertainty_s(&self, batching_s: f64) -> Option<f64> {
        const FLOOR_S: f64 = 2e-5;
        let hidden = self.delays.hidden_s(batching_s) / 3f64.sqrt();
        Some(self.envelope.roughness_s()?.hypot(hidden).hypot(FLOOR_S))
    }

    /// Whether the counter keeps contradicting the arrivals, as it does if the config misdescribes
    /// it.
    pub fn counter_is_erratic(&self) -> bool {
        self.counter_restarts >= 5
    }

    fn count_s(&self) -> f64 {
        self.model.tick_s.or(self.model.rate_hz.map(f64::recip)).unwrap_or(UNKNOWN_PERIOD_S)
    }

    fn device_time(&self, counts: i64) -> DeviceTime {
        DeviceTime(0).plus_seconds(counts as f64 * self.count_s())
    }

    fn counts_per_sample(&self) -> Option<f64> {
        if self.model.tick_s.is_some() { self.cadence.usual_step() } else { Some(1.0) }
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.counts_per_sample()? * self.count_s() * self.envelope.slope())
    }

    /// The fitted line, once it spans enough time to judge arrivals by.
    fn trusted_line(&self) -> Option<Line> {
        self.envelope.line().filter(|_| self.envelope.span_s() > 0.5)
    }

    /// Advances the device's time by one sample. `following` more samples come in the same read,
    /// which ends at `read_end`.
    fn advance(
        &mut self,
        arrival: &Arrival,
        read_end: Monotonic,
        following: usize,
    ) -> Option<DeviceTime> {
        let counter = arrival.counter.unwrap_or(0);
        let Some((counts, previous)) = self.position else {
            if let Some(((_, latest), period)) = self.latest.zip(self.period_s()) {
                let periods = read_end.seconds_since(latest) / period - following as f64;
                self.lost = self.lost.saturating_add((periods.round() as u64).saturating_sub(1));
            }
            self.position = Some((0, counter));
            return Some(DeviceTime(0));
        };
        let counts_until = |line: Line, host: Monotonic| {
            line.device_time(host).seconds_since(self.device_time(counts)) / self.count_s()
        };
        let step = match self.model.counter_bits.filter(|_| arrival.counter.is_some()) {
            Some(bits) => {
                let room = self.envelope.line().map(|line| counts_until(line, arrival.time));
                self.counter_step(counter.wrapping_sub(previous), bits, room.unwrap_or(0.0))?
            }
            None => {
                let room = self.envelope.line().map_or(0.0, |line| counts_until(line, read_end));
                // A streamed sample has only just been taken, whereas a polled one may be a period
                // old. For that, counting one loss too few is safer: it is corrected later, and
                // does not drag the envelope down.
                let age = if self.model.flags_gaps { 1.05 } else { 0.95 };
                let missing = arrival.suspected_missing.min((room - following as f64 - age) as u64);
                if missing > 0 {
                    self.inferred = (missing as i64, read_end);
                }
                self.lost = self.lost.saturating_add(missing);
                missing.saturating_add(1)
            }
        };
        let counts = counts.saturating_add_unsigned(step);
        self.position = Some((counts, counter));
        Some(self.device_time(counts))
    }

    /// The counts that have passed since the previous sample. `room` is about how many the
    /// arrival's time allows. `None` if the counter cannot be right.
    fn counter_step(&mut self, difference: u64, bits: u32, room: f64) -> Option<u64> {
        let mask = u64::MAX >> (64 - bits.clamp(1, 64));
        let (step, counts_samples) = (difference & mask, self.model.tick_s.is_none());
        let usual = self.counts_per_sample().unwrap_or(0.0);
        let lead_s = match self.trusted_line() {
            // Until the rate is known, a backlog can put correct counters far ahead of the
            // arrivals.
            None => 1.0,
            Some(_) if step as f64 <= 1.5 * usual => f64::INFINITY,
            Some(_) => MAX_LEAD_S,
        };
        let lead = lead_s / self.count_s();
        if step as f64 > 1.05 * room.max(0.0) + lead || (counts_samples && step == 0) {
            self.doubts += 1;
            return None;
        }
        self.doubts = 0;
        let wrap = mask.saturating_add(1);
        let spare = room * 1.001 + 0.25 * wrap as f64 - step as f64;
        let most = (spare / wrap as f64) as u64;
        if counts_samples {
            let step = if step == 1 { 1 } else { step.saturating_add(most.saturating_mul(wrap)) };
            self.lost = self.lost.saturating_add(step - 1);
            return Some(step);
        }
        let hidden = self.cadence.hidden_wraps(step, wrap, most).saturating_mul(wrap);
        if hidden as f64 * self.count_s() > MAX_BRIDGED_S {
            self.doubts = DOUBTS_BEFORE_RESTART;
            return None;
        }
        let step = step.saturating_add(hidden);
        self.lost = self.lost.saturating_add(self.cadence.missed(step));
        self.cadence.observe(step);
        Some(step)
    }

    fn resolve(&mut self, stamps: &mut [Option<Stamp>]) {
        let Some(newest) = stamps.iter().flatten().last() else { return };
        self.envelope.settle(newest.arrival);
        let Some(line) = self.envelope.line() else { return };
        for stamp in stamps.iter_mut().flatten() {
            stamp.time = line.host_time(stamp.device);
            self.delays.add(stamp.arrival, stamp.arrival.seconds_since(stamp.time));
            // When a new fit moves the line earlier, the stamps advance at half speed until they
            // meet it, so that time never stands still or runs back.
            if let Some((device, time)) = self.latest {
                let least = (0.5 * line.slope * stamp.device.seconds_since(device)).max(1e-6);
                let least = least.min(stamp.arrival.seconds_since(time).max(1e-6));
                stamp.time = stamp.time.max(time.plus_seconds(least));
            }
            self.latest = Some((stamp.device, stamp.time));
        }
        if self.envelope.span_s() > 10.0 {
            self.counter_restarts = 0;
        }
    }

    /// Corrects the count when the delay steps by whole samples, or by whole wraps of a short
    /// counter.
    fn look_for_silent_loss(&mut self, newest: &Stamp) {
        let (Some(line), Some(per_sample)) = (self.trusted_line(), self.counts_per_sample()) else {
            return;
        };
        let count_s = self.count_s() * line.slope;
        let unit = self.model.counter_bits.map_or(1.0, |bits| 2f64.powi(bits as i32));
        let can_slip = unit * count_s < SHORT_WRAP_S || self.model.counter_bits.is_none();
        let unit_s = if can_slip { unit * count_s } else { PAUSE_S };
        let delay = newest.arrival.seconds_since(line.host_time(newest.device));
        let observe = if self.model.flags_gaps {
            StepDetector::observe_polled
        } else {
            StepDetector::observe
        };
        let Some(units) = observe(&mut self.steps, newest.arrival, delay, unit_s) else { return };
        if !can_slip {
            if units > 0 {
                self.restart();
            }
            return;
        }
        let (inferred, when) = self.inferred;
        let revocable = if newest.arrival.seconds_since(when) < REVOCABLE_S { inferred } else { 0 };
        let most = if self.model.flags_gaps && revocable == 0 { 0 } else { i64::MAX };
        let slip = units.saturating_mul(unit as i64).clamp(-revocable, most);
        if let Some((counts, _)) = &mut self.position {
            *counts = counts.saturating_add(slip);
        }
        self.steps.shift(slip as f64 * count_s);
        self.lost = self.lost.saturating_add_signed((slip as f64 / per_sample).round() as i64);
        if slip != 0 {
            self.inferred = (revocable.saturating_add(slip), newest.arrival);
        }
    }
}

#[cfg(test)]
#[path = "device_clock_tests.rs"]
mod tests;
