//! What the drivers of checksummed packets share: finding them, counting them and marking gaps.

use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::driver::Driver;
use crate::window::{Front, Window};
use crate::{Counts, Decoded, Imu, Link, Measures, OptionsError, Reading, Timing};

// Beyond any sensor that navigates.
pub(crate) const ABSURD_RAD_S: f64 = 1e3;
pub(crate) const ABSURD_M_S2: f64 = 1e4;
pub(crate) const ABSURD_UT: f64 = 1e5;
pub(crate) const ABSURD_C: f64 = 1e3;
const BYTES_AT_A_TIME: usize = 128;
/// So many good frames in a row without a sample raise a note.
pub(crate) const BARREN_FRAMES: u32 = 20;
/// The same, where it is usual that most frames give no reading.
pub(crate) const MANY_BARREN_FRAMES: u32 = 250;

pub(crate) trait Protocol: Sized {
    const BAUD: u32;
    const IS_FIBRE_OPTIC: bool = false;
    /// Why good frames give no samples, and what to do.
    const BARREN: &str;

    fn new(options: toml::Table) -> Result<Self, OptionsError>;

    /// There is at least one byte. More bytes must not change any answer but `NeedsMoreBytes`.
    fn front(&self, bytes: &[u8]) -> Front;

    /// The sample that a good frame holds or completes.
    fn read(&mut self, frame: &[u8]) -> Option<Reading>;

    fn timing(&self) -> Timing;

    /// Bytes are missing, so frames before and after do not belong together.
    fn interrupt(&mut self) {}

    /// The note to raise once so many good frames in a row have given no reading.
    fn barren(&self, frames: u32) -> Option<&'static str> {
        (frames >= BARREN_FRAMES).then_some(Self::BARREN)
    }

    fn note(&self) -> Option<&'static str> {
        None
    }

    fn measures(&self) -> Measures {
        Measures::Inertial
    }
}

/// The sample in the body's axes, unless a value is not a number or cannot be real.
pub(crate) fn turned(imu: Imu, axes: &Axes) -> Option<Reading> {
    let real = |limit: f64| move |vector: &[f64; 3]| vector.iter().all(|it| it.abs() <= limit);
    let is_real = real(ABSURD_RAD_S)(&imu.gyro) && imu.accel.iter().all(real(ABSURD_M_S2));
    is_real.then(|| {
        Reading::Imu(Imu {
            gyro: axes.apply(imu.gyro),
            accel: imu.accel.map(|it| axes.apply(it)),
            mag_ut: imu.mag_ut.filter(real(ABSURD_UT)).map(|it| axes.apply(it)),
            temperature_c: imu.temperature_c.filter(|it| it.abs() <= ABSURD_C),
            ..imu
        })
    })
}

/// `N` bytes from an offset, for a number's `from_be_bytes` or `from_le_bytes`.
pub(crate) fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub(crate) fn triad(part: impl Fn(usize) -> Option<f64>) -> Option<[f64; 3]> {
    Some([part(0)?, part(1)?, part(2)?])
}

pub(crate) fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

pub(crate) fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Framed<P> {
    protocol: P,
    window: Window,
    lost_bytes: bool,
    has_sampled: bool,
    barren_frames: u32,
    last_mag_ut: Option<[f64; 3]>,
}

impl<P: Protocol> Framed<P> {
    fn take(&mut self, length: usize) -> Option<Decoded> {
        if self.window.bytes_since_frame() > 0 {
            self.lost_bytes = true;
            self.protocol.interrupt();
        }
        let reading = self.protocol.read(&self.window.bytes()[..length]);
        let span = self.window.accept(length);
        self.barren_frames =
            if reading.is_some() { 0 } else { self.barren_frames.saturating_add(1) };
        let mut reading = reading?;
        let follows_one = std::mem::replace(&mut self.has_sampled, true);
        reading.follow(std::mem::take(&mut self.lost_bytes) && follows_one, &mut self.last_mag_ut);
        Some(Decoded { reading, start: span.start, end: span.end })
    }
}

impl<P: Protocol> Driver for Framed<P> {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        Ok(Self {
            protocol: P::new(options)?,
            window: Window::default(),
            lost_bytes: false,
            has_sampled: false,
            barren_frames: 0,
            last_mag_ut: None,
        })
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for piece in bytes.chunks(BYTES_AT_A_TIME) {
            self.window.extend(piece);
            while let Some(length) = self.window.seek_frame(|bytes| self.protocol.front(bytes)) {
                out.extend(self.take(length));
            }
        }
    }

    fn restart(&mut self) {
        self.window.skip_all();
        self.lost_bytes = true;
        self.protocol.interrupt();
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn timing(&self) -> Timing {
        self.protocol.timing()
    }

    fn notes(&self) -> Vec<String> {
        let barren = self.protocol.barren(self.barren_frames);
        barren.or(self.protocol.note()).into_iter().map(str::to_owned).collect()
    }

    fn measures(&self) -> Measures {
        self.protocol.measures()
    }

    fn is_fibre_optic(&self) -> bool {
        P::IS_FIBRE_OPTIC
    }

    fn link(&self) -> Link {
        Link::Serial { default_baud: P::BAUD, handshake: None }
    }
}
