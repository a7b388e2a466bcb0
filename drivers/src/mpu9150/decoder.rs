//! The decoder half: bursts in, samples out.

use serde::{Deserialize, Serialize};

use super::burst::{self, CHECKSUM_BYTES, Front, HEADER_BYTES, Header};
use super::chip::{Chip, INERTIAL_BYTES, InertialCounts, Magnetometer, Setup};
use super::field_tracker::FieldTracker;
use super::settings::{self, MpuSettings};
use crate::axes::Axes;
use crate::driver::{Driver, STANDARD_GRAVITY};
use crate::window::Window;
use crate::{Counts, Decoded, Imu, Link, OptionsError, Reading, Timing};

/// This many overflows, with no calm spell between them, are more than bad luck.
const OVERFLOWS_TO_COMPLAIN: u8 = 3;
const CALM_SPELL_MS: u32 = 60_000;

/// Of the options only `axes` affects the readings. The bursts say how the chip was really set up.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct BurstDecoder {
    settings: MpuSettings,
    axes: Axes,
    window: Window,
    setup: Option<Setup>,
    next_sequence: Option<u16>,
    gap: bool,
    field: FieldTracker,
    overflows: u8,
    calm_ms: u32,
    unknown_version: bool,
}

impl BurstDecoder {
    /// Decides about the front of the window. False if that takes more bytes.
    fn advance(&mut self, out: &mut Vec<Decoded>) -> bool {
        match burst::parse(self.window.bytes()) {
            Front::Incomplete => return false,
            Front::Burst(header, records) => {
                let records = records.to_vec();
                self.accept(header, &records, out);
                return true;
            }
            Front::Noise => {}
            Front::Damaged => self.window.count_bad_frame(),
            Front::UnknownVersion => {
                self.unknown_version = true;
                self.window.count_bad_frame();
            }
        }
        self.window.skip(1);
        true
    }

    fn accept(&mut self, header: Header, records: &[u8], out: &mut Vec<Decoded>) {
        let Header { setup, sequence, events } = header;
        let burst = self.window.accept(HEADER_BYTES + records.len() + CHECKSUM_BYTES);
        let is_first = self.setup.replace(setup).is_none();
        let follows = self.next_sequence.replace(sequence.wrapping_add(1)) == Some(sequence);
        if events.gap || !(follows || is_first) {
            self.gap = true;
            self.field.gap();
        }
        if events.overflow {
            self.overflows = self.overflows.saturating_add(1);
            self.calm_ms = 0;
        }
        self.unknown_version = false;

        let mut start = burst.start + HEADER_BYTES as u64;
        for record in records.chunks_exact(setup.record_bytes()) {
            let Some((inertial, magnetic)) = record.split_first_chunk() else { continue };
            let field = magnetic.first_chunk().and_then(|output| {
                self.field.new_field_ut(output, events.magnetometer_nack, &setup)
            });
            let reading = Reading::Imu(self.sample(inertial, field, &setup));
            let end = start + record.len() as u64;
            out.push(Decoded { reading, start, end });
            start = end;
            self.calm_ms = self.calm_ms.saturating_add(setup.sampling.period_ms.into());
        }
        if self.calm_ms >= CALM_SPELL_MS {
            self.overflows = 0;
        }
    }

    fn sample(
        &mut self,
        inertial: &[u8; INERTIAL_BYTES],
        field_ut: Option<[f64; 3]>,
        setup: &Setup,
    ) -> Imu {
        let InertialCounts { accel, temperature, gyro } = inertial.into();
        let scaled = |counts: [i16; 3], per_count: f64| {
            self.axes.apply(counts.map(|count| f64::from(count) * per_count))
        };
        Imu {
            gyro: scaled(gyro, setup.sampling.counts_per_deg_s().recip().to_radians()),
            accel: Some(scaled(accel, STANDARD_GRAVITY / setup.sampling.counts_per_g())),
            mag_ut: field_ut.map(|field| self.axes.apply(field)),
            temperature_c: Some(setup.chip.temperature_c(temperature)),
            counter: None,
            clipped: gyro.iter().chain(&accel).any(|count| count.saturating_abs() == i16::MAX),
            after_gap: std::mem::take(&mut self.gap),
        }
    }

    fn magnetometer_note(&self, setup: &Setup) -> Option<&'static str> {
        match setup.magnetometer {
            Magnetometer::TurnedOff => None,
            Magnetometer::NotFitted => Some(
                "six axes only: this is an MPU-6500, which has no magnetometer; set \
                 `magnetometer = false` to accept that",
            ),
            Magnetometer::NoAnswer if setup.chip == Chip::Mpu6050 => Some(
                "six axes only: the magnetometer did not answer, which is also how an MPU-6050 \
                 looks; if it is one set `magnetometer = false`, or else cycle the sensor's power",
            ),
            Magnetometer::NoAnswer => {
                Some("six axes only: the magnetometer did not answer; cycle the sensor's power")
            }
            Magnetometer::Ak8975 | Magnetometer::Ak8963 => self.field.note(),
        }
    }
}

fn self_test_notes(setup: &Setup) -> impl Iterator<Item = String> {
    let test = setup.self_test;
    let sensors = [
        ("gyro", test.gyro, "at rest"),
        ("accelerometer", test.accel, "at rest"),
        ("magnetometer", test.magnetometer, "away from magnets"),
    ];
    sensors.into_iter().filter(|(_, failed, _)| failed & 7 != 0).map(|(sensor, failed, place)| {
        let axes = (0..3).filter(|axis| failed >> axis & 1 != 0).map(|axis| ["x", "y", "z"][axis]);
        format!(
            "the {sensor} failed its self-test on the chip's {}: start again {place}, and replace \
             the sensor if it still fails",
            axes.collect::<Vec<_>>().join(", ")
        )
    })
}

impl Driver for BurstDecoder {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let (settings, axes) = settings::parse(options)?;
        Ok(Self {
            settings,
            axes,
            window: Window::default(),
            setup: None,
            next_sequence: None,
            gap: false,
            field: FieldTracker::default(),
            overflows: 0,
            calm_ms: 0,
            unknown_version: false,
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
        self.next_sequence = None;
        self.field = FieldTracker::default();
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn timing(&self) -> Timing {
        let expected = (Chip::Mpu6050, self.settings.sampling);
        let (chip, sampling) = self.setup.map_or(expected, |setup| (setup.chip, setup.sampling));
        Timing {
            counter: None,
            rate_hz: Some(sampling.rate_hz()),
            filter_delay_s: chip.filter_delay_s(sampling),
            has_other_frames: false,
        }
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(setup) = &self.setup {
            notes.extend(self.magnetometer_note(setup).map(String::from));
            notes.extend(self_test_notes(setup));
        }
        if self.overflows >= OVERFLOWS_TO_COMPLAIN {
            notes.push(
                "the FIFO keeps overflowing: raise the I2C speed to 400 kHz \
                 (`dtparam=i2c_arm_baudrate=400000` in config.txt) or lower `rate_hz`"
                    .into(),
            );
        }
        if self.unknown_version {
            notes.push("these MPU bursts were recorded in a newer format: update navd".into());
        }
        notes
    }

    fn link(&self) -> Link {
        Link::I2c(self.settings.clone())
    }
}
