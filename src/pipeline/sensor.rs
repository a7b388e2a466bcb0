//! One sensor, from its port's events to its measurements and its state of health.

use anyhow::Result;
use navd_drivers::{Decoded, Decoder, Link, Measures};
use serde::{Deserialize, Serialize};

use super::arrival_stream::ArrivalStream;
use super::event::{Output, PortEvent};
use super::gnss_stream::GnssStream;
use super::imu_stream::ImuStream;
use super::port::Port;
use super::status::{SensorClock, SensorState, SensorStatus};
use crate::calibration::Calibration;
use crate::config::{self, Config, Role};
use crate::kinds;
use crate::sync::UtcClock;
use crate::time::Monotonic;

/// A pause of this many seconds ends a receiver's epoch, and the decoder then gives up what it
/// holds.
const IDLE_S: f64 = 0.3;
/// No oscillator is off by more than this many ppm, so a larger skew means that the config
/// misdescribes the device's clock.
const MAX_BELIEVABLE_SKEW_PPM: f64 = 60_000.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stream {
    Imu(Box<ImuStream>),
    Gnss(Box<GnssStream>),
    OnArrival(ArrivalStream),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sensor {
    pub name: String,
    role: Role,
    driver: String,
    path: String,
    /// The sensor whose port's events this one reads: itself, unless it shares another's port.
    pub port_owner: usize,
    identity: Option<String>,
    handshake_failure: Option<String>,
    port: Port,
    decoder: Decoder,
    latest_frame: Option<Monotonic>,
    flushed: bool,
    stream: Stream,
}

impl Sensor {
    pub fn all_of(config: &Config) -> Result<Vec<Self>> {
        let mut all = Vec::<Self>::new();
        for (index, entry) in config.sensors().enumerate() {
            let sensor = Self::new(entry, index)?;
            all.push(match config.port_owner(index) {
                Some(owner) => Self { port_owner: owner, port: all[owner].port.clone(), ..sensor },
                None => sensor,
            });
        }
        Ok(all)
    }

    fn new(config: &config::Sensor, index: usize) -> Result<Self> {
        let decoder = config.decoder()?;
        let baud = decoder.link().default_baud().map(|usual| config.baud.unwrap_or(usual));
        let stream = match decoder.measures() {
            Measures::Inertial | Measures::Forces(_) => {
                Stream::Imu(Box::new(ImuStream::new(decoder.timing(), baud.is_some())))
            }
            Measures::Position => Stream::Gnss(Box::default()),
            Measures::Angles => Stream::OnArrival(ArrivalStream::fast()),
            _ => Stream::OnArrival(ArrivalStream::slow()),
        };
        Ok(Self {
            name: config.name.clone(),
            role: config.role,
            driver: config.driver.clone(),
            path: if config.is_sent() { "D-Bus".into() } else { config.port.clone() },
            port_owner: index,
            identity: None,
            handshake_failure: None,
            port: Port::new(baud),
            decoder,
            latest_frame: None,
            flushed: true,
            stream,
        })
    }

    pub fn handle(
        &mut self,
        index: usize,
        now: Monotonic,
        event: &PortEvent,
        out: &mut Vec<Output>,
    ) {
        match event {
            PortEvent::Opened { batching_ms, has_wire } => {
                self.port.open(now, f64::from(*batching_ms) * 1e-3, *has_wire);
                (self.latest_frame, self.handshake_failure) = (None, None);
                self.interrupt();
            }
            PortEvent::Closed(cause) => {
                self.flush(index, out);
                self.port.close(cause);
            }
            PortEvent::Bytes(bytes) => self.decode(index, now, bytes, out),
            PortEvent::HandshakeBytes(_) => self.port.latest_bytes = Some(now),
            PortEvent::Identified(identity) => {
                (self.identity, self.handshake_failure) = (Some(identity.clone()), None);
                self.interrupt();
            }
            PortEvent::HandshakeFailed(cause) => self.handshake_failure = Some(cause.clone()),
        }
    }

    pub fn tick(&mut self, index: usize, now: Monotonic, out: &mut Vec<Output>) {
        if self.port.latest_bytes.is_some_and(|latest| now.seconds_since(latest) > IDLE_S) {
            self.flush(index, out);
        }
        if let (SensorState::NoFix, Stream::Gnss(stream)) = (self.state(now), &mut self.stream) {
            stream.stop_counting_losses();
        }
    }

    /// Drops any half-read frame and restarts the device's clock, because bytes are missing.
    pub fn interrupt(&mut self) {
        self.decoder.restart();
        if let Stream::Imu(stream) = &mut self.stream {
            stream.restart();
        }
    }

    pub fn calibration(&self) -> Option<&Calibration> {
        match &self.stream {
            Stream::Imu(stream) => stream.calibration.as_ref(),
            _ => None,
        }
    }

    pub fn calibrate(&mut self, calibration: Option<Calibration>) {
        if let Stream::Imu(stream) = &mut self.stream {
            stream.calibration = calibration;
        }
    }

    pub fn utc_clock(&self) -> Option<&UtcClock> {
        match &self.stream {
            Stream::Gnss(stream) => Some(&stream.clock),
            _ => None,
        }
    }

    fn decode(&mut self, index: usize, now: Monotonic, bytes: &[u8], out: &mut Vec<Output>) {
        self.port.note_read(now, bytes.len());
        if let (true, Stream::Imu(stream)) =
            (self.port.proves_to_have_no_wire(now), &mut self.stream)
        {
            stream.restart();
        }
        let (mut decoded, frames_before) = (Vec::new(), self.decoder.counts().frames);
        self.decoder.push(bytes, &mut decoded);
        // Frames without a reading must not count as streaming, as when only one of two servos
        // answers, or an OBD-II adapter cannot reach the car.
        let lacks_reading = matches!(self.stream, Stream::OnArrival(_)) && decoded.is_empty();
        if self.decoder.counts().frames > frames_before && !lacks_reading {
            self.latest_frame = Some(now);
        }
        self.flushed = false;
        self.deliver(index, &decoded, out);
    }

    fn flush(&mut self, index: usize, out: &mut Vec<Output>) {
        if !std::mem::replace(&mut self.flushed, true) {
            let mut decoded = Vec::new();
            self.decoder.flush(&mut decoded);
            self.deliver(index, &decoded, out);
        }
    }

    fn deliver(&mut self, index: usize, decoded: &[Decoded], out: &mut Vec<Output>) {
        let (kind, timing) = (kinds::of(self.role), self.decoder.timing());
        match &mut self.stream {
            Stream::Imu(stream) => stream.take(index, kind, decoded, &mut self.port, timing, out),
            Stream::Gnss(stream) => stream.take(index, decoded, &mut self.port, out),
            Stream::OnArrival(stream) => {
                stream.take(index, kind, decoded, &mut self.port, timing, out)
            }
        }
    }

    fn rate_hz(&self) -> Option<f64> {
        match &self.stream {
            Stream::Imu(stream) => stream.clock.rate_hz(),
            Stream::Gnss(stream) => stream.rate_hz(),
            Stream::OnArrival(stream) => stream.rate_hz(),
        }
    }

    fn state(&self, now: Monotonic) -> SensorState {
        let slowest_hz = if self.role == Role::Gnss { 1.0 } else { 2.5 };
        let patience_s = 2.5 / self.rate_hz().map_or(1.0, |rate| rate.min(slowest_hz));
        let recent =
            |time: Option<Monotonic>| time.is_some_and(|time| now.seconds_since(time) < patience_s);
        let starting = recent(self.port.opened);
        if self.port.opened.is_none() {
            return if self.port.failure.is_some() {
                SensorState::Unavailable
            } else {
                SensorState::Starting
            };
        }
        match &self.stream {
            _ if !recent(self.latest_frame) && starting => SensorState::Starting,
            _ if !recent(self.latest_frame) && recent(self.port.latest_bytes) => {
                SensorState::NoFrames
            }
            _ if !recent(self.latest_frame) => SensorState::Silent,
            Stream::Gnss(stream) if !recent(stream.latest_fix.as_ref().map(|(time, _)| *time)) => {
                if starting {
                    SensorState::Starting
                } else {
                    SensorState::NoFix
                }
            }
            _ => SensorState::Streaming,
        }
    }

    fn cause(&self, state: SensorState) -> Option<String> {
        let (path, driver) = (&self.path, &self.driver);
        Some(match (state, self.port.baud) {
            (SensorState::Unavailable, _) => self.port.failure.clone()?,
            (SensorState::Silent | SensorState::NoFrames, _)
                if self.role == Role::Gimbal && self.handshake_failure.is_some() =>
            {
                self.handshake_failure.clone()?
            }
            (SensorState::Silent, _) if matches!(self.decoder.link(), Link::Caller) => {
                "no program calls SendWheelSpeed".into()
            }
            // The device is understood, so the baud rate is right. The notes say more.
            (SensorState::NoFrames, _)
                if matches!(self.role, Role::Wheel | Role::Baro)
                    && self.decoder.counts().frames > 0 =>
            {
                format!("frames arrive on {path}, but no {}", kinds::of(self.role).plural)
            }
            (SensorState::Silent, _) => {
                let handshake = self
                    .handshake_failure
                    .as_ref()
                    .map_or(String::new(), |cause| format!(" ({cause})"));
                format!("nothing arrives on {path}; check power and wiring{handshake}")
            }
            (SensorState::NoFrames, Some(baud)) => format!(
                "bytes arrive on {path} but no {driver} frames; check the baud rate ({baud}), and that no ports are swapped; `navctl doctor` says what it hears"
            ),
            (SensorState::NoFrames, None) => {
                format!("bytes arrive on {path} but no {driver} frames")
            }
            (SensorState::NoFix, _) => {
                "the receiver answers but has no fix; it needs a view of the sky".into()
            }
            (SensorState::Starting | SensorState::Streaming, _) => return None,
        })
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = self.decoder.notes();
        let Stream::Imu(stream) = &self.stream else { return notes };
        if stream.arrives_in_clumps() {
            let remedy = "set the adapter's USB latency timer to 1 ms (/sys/bus/usb-serial/devices/*/latency_timer)";
            notes.push(format!(
                "samples arrive in clumps, which widens their timing uncertainty; {remedy}"
            ));
        }
        let skew = stream.clock.skew_ppm().unwrap_or(0.0);
        if stream.clock.counter_is_erratic() || skew.abs() > MAX_BELIEVABLE_SKEW_PPM {
            let remedy = "check the time column's unit, `counter_bits` and `rate_hz`";
            notes.push(format!("the device's clock disagrees with the arrivals; {remedy}"));
        }
        notes
    }

    pub fn status(&self, now: Monotonic) -> SensorStatus {
        let (state, counts) = (self.state(now), self.decoder.counts());
        let (samples, lost, skew_ppm, uncertainty_s, fix) = match &self.stream {
            Stream::Imu(imu) => (
                imu.samples,
                imu.clock.lost(),
                imu.clock.skew_ppm(),
                imu.clock.uncertainty_s(self.port.batching_s),
                None,
            ),
            Stream::OnArrival(stream) => (stream.samples, 0, None, None, None),
            Stream::Gnss(gnss) => {
                let fix = gnss.latest_fix.as_ref().filter(|_| state == SensorState::Streaming);
                (
                    gnss.fixes,
                    gnss.lost,
                    gnss.clock.skew_ppm(),
                    gnss.clock.uncertainty_s(),
                    fix.map(|(_, fix)| fix),
                )
            }
        };
        SensorStatus {
            name: self.name.clone(),
            role: self.role,
            driver: self.driver.clone(),
            port: self.path.clone(),
            identity: self.identity.clone(),
            state,
            cause: self.cause(state),
            rate_hz: self.rate_hz().filter(|_| state == SensorState::Streaming).unwrap_or(0.0),
            samples,
            lost,
            bad_frames: counts.bad_frames,
            error_rate: counts.bad_frames as f64
                / (counts.bad_frames + counts.frames).max(1) as f64,
            skipped_bytes: counts.skipped_bytes,
            clock: SensorClock { skew_ppm, uncertainty_s },
            quality: fix.map(|fix| fix.quality),
            satellites: fix.and_then(|fix| fix.satellites),
            calibration: self.calibration().map(Calibration::parts).unwrap_or_default(),
            notes: self.notes(),
        }
    }
}
