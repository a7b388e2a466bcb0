//! The Crossbow VG700CA fibre-optic gyro unit, in scaled or angle mode.

mod handshake;
mod packet;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use handshake::{Handshake, HandshakeStep};
use packet::{HEADER, Mode, Packet};

use crate::axes::Axes;
use crate::driver::{Driver, STANDARD_GRAVITY};
use crate::options::{self, OptionsError};
use crate::window::Window;
use crate::{Counter, Counts, Decoded, Imu, Link, Reading, Timing};

/// A wrong alignment passes this many checksums in a row about once in 2³⁰ tries.
const PACKETS_TO_LOCK: usize = 4;
/// After more damaged packets than this, the timer may have wrapped unseen.
const PACKETS_TO_COAST: u64 = 2;
const TICK_S: f64 = 0.79e-6;
/// The counts span one and a half times the unit's range.
const RANGES_PER_COUNT: f64 = 1.5 / 32768.0;
const STILL_RAD_S: f64 = 0.02;
const STILL_SAMPLES_TO_JUDGE: u32 = 200;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    rate_range_deg_s: f64,
    accel_range_g: f64,
    axes: Axes,
    filter_delay_ms: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            rate_range_deg_s: 200.0,
            accel_range_g: 10.0,
            axes: Axes::default(),
            filter_delay_ms: 0.0,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Crossbow {
    rate_range_rad_s: f64,
    accel_range_g: f64,
    axes: Axes,
    filter_delay_s: f64,
    window: Window,
    /// The last good packet since the port was opened.
    last: Option<Packet>,
    /// Still samples in a row whose specific force was far from gravity.
    wrong_gravity_run: u32,
}

enum Verdict {
    Good(Packet),
    Bad,
    NeedsMoreBytes,
}

impl Crossbow {
    /// Decides about the front of the window. False if that takes more bytes.
    fn advance(&mut self, out: &mut Vec<Decoded>) -> bool {
        let Some(&first_byte) = self.window.bytes().first() else { return false };
        let mut verdict = self.expected_packet();
        if matches!(verdict, Verdict::Bad) && first_byte == HEADER {
            verdict = self.proven_packet(Mode::Scaled);
            if matches!(verdict, Verdict::Bad) {
                verdict = self.proven_packet(Mode::Angle);
            }
        }
        match verdict {
            Verdict::NeedsMoreBytes => return false,
            Verdict::Good(packet) => out.push(self.accept(packet)),
            Verdict::Bad => {
                if self.on_beat().is_some() {
                    self.window.count_bad_frame();
                }
                self.window.skip(1);
            }
        }
        true
    }

    /// The last good packet, if another is due to start at the front of the window.
    fn on_beat(&self) -> Option<Packet> {
        let length = self.last?.mode.packet_length() as u64;
        let distance = self.window.bytes_since_frame();
        self.last
            .filter(|_| distance.is_multiple_of(length) && distance <= PACKETS_TO_COAST * length)
    }

    fn expected_packet(&self) -> Verdict {
        self.on_beat().map_or(Verdict::Bad, |last| self.packet_at(0, last.mode, Some(last)))
    }

    /// The packet at the front, if enough good ones follow it.
    fn proven_packet(&self, mode: Mode) -> Verdict {
        let mut previous = None;
        for index in 0..PACKETS_TO_LOCK {
            match self.packet_at(index, mode, previous) {
                Verdict::Good(packet) => previous = Some(packet),
                unproven => return unproven,
            }
        }
        self.packet_at(0, mode, None)
    }

    fn packet_at(&self, index: usize, mode: Mode, previous: Option<Packet>) -> Verdict {
        let length = mode.packet_length();
        let Some(frame) = self.window.bytes().get(index * length..(index + 1) * length) else {
            return Verdict::NeedsMoreBytes;
        };
        Packet::parse(mode, frame)
            .filter(|packet| previous.is_none_or(|previous| packet.can_follow(&previous)))
            .map_or(Verdict::Bad, Verdict::Good)
    }

    fn accept(&mut self, packet: Packet) -> Decoded {
        let length = packet.mode.packet_length();
        let continuous = self.last.is_some()
            && self.window.bytes_since_frame() <= PACKETS_TO_COAST * length as u64;
        let scaled = |counts: [i16; 3], range: f64| {
            self.axes.apply(counts.map(|count| f64::from(count) * RANGES_PER_COUNT * range))
        };
        let gyro = scaled(packet.rate, self.rate_range_rad_s);
        // The unit reads +1 g on an axis that points down: the opposite of specific force.
        let accel = scaled(packet.accel, -self.accel_range_g * STANDARD_GRAVITY);
        let imu = Imu {
            gyro,
            accel: Some(accel),
            mag_ut: None,
            temperature_c: Some(packet.temperature_c()),
            counter: Some(packet.timer.wrapping_neg().into()),
            clipped: packet.clipped(),
            after_gap: !continuous && self.window.counts().frames > 0,
        };
        self.check_gravity(gyro, accel);
        self.last = Some(packet);
        let span = self.window.accept(length);
        Decoded { reading: Reading::Imu(imu), start: span.start, end: span.end }
    }

    /// Packets do not carry the range, which differs between units; gravity gives it away.
    fn check_gravity(&mut self, gyro: [f64; 3], accel: [f64; 3]) {
        let length = |vector: [f64; 3]| vector.iter().map(|v| v * v).sum::<f64>().sqrt();
        if length(gyro) < STILL_RAD_S {
            let plausible = (0.7..1.4).contains(&(length(accel) / STANDARD_GRAVITY));
            self.wrong_gravity_run =
                if plausible { 0 } else { self.wrong_gravity_run.saturating_add(1) };
        }
    }
}

impl Driver for Crossbow {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let Options { rate_range_deg_s, accel_range_g, axes, filter_delay_ms } =
            options::parse(options)?;
        Ok(Self {
            rate_range_rad_s: options::within("rate_range_deg_s", rate_range_deg_s, 1.0..=1e4)?
                .to_radians(),
            accel_range_g: options::within("accel_range_g", accel_range_g, 0.1..=1e3)?,
            axes,
            filter_delay_s: options::filter_delay_s(filter_delay_ms)?,
            window: Window::default(),
            last: None,
            wrong_gravity_run: 0,
        })
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            while self.advance(out) {}
        }
    }

    fn restart(&mut self) {
        self.window.skip_all();
        self.last = None;
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn timing(&self) -> Timing {
        Timing {
            counter: Some(Counter { bits: 16, tick_s: Some(TICK_S) }),
            rate_hz: None,
            filter_delay_s: self.filter_delay_s,
            has_other_frames: false,
        }
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.wrong_gravity_run >= STILL_SAMPLES_TO_JUDGE {
            notes.push(
                "at rest the accelerometers are far from 1 g: set `accel_range_g` to the range \
                 on the unit's calibration sheet (usually 2, 4 or 10)"
                    .into(),
            );
        }
        notes
    }

    fn is_fibre_optic(&self) -> bool {
        true
    }

    fn link(&self) -> Link {
        Link::Serial { default_baud: 38_400, handshake: Some(Handshake::new()) }
    }
}
