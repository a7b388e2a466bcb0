//! A virtual Crossbow VG700CA with ranges of 200 deg/s and 10 g.

use navd_fusion::internal::earth::STANDARD_GRAVITY;
use navd_fusion::internal::measurement::ImuSample;

/// The timer's tick in seconds. It differs a little from the documented 0.79 µs, which has only two
/// digits, as a real unit's would.
const TICK_S: f64 = 0.7924e-6;
const FULL_SCALE_DEG_S: f64 = 300.0;
const FULL_SCALE_G: f64 = 15.0;
const VERSION: &[u8] = b"VG700CA SIMULATED";
const SERIAL_NUMBER: u32 = 700_001;

/// A unit that powers up polled and in angle mode, as the real one does.
#[derive(Clone, Debug, Default)]
pub struct VirtualCrossbow {
    scaled_mode: bool,
    streaming: bool,
    /// The words of the latest sample in angle mode's order, for answering a poll.
    words: [u16; 10],
}

impl VirtualCrossbow {
    /// Obeys one command and returns the reply.
    pub fn command(&mut self, byte: u8) -> Vec<u8> {
        match byte {
            b'R' => b"H".to_vec(),
            b'c' | b'a' => {
                self.scaled_mode = byte == b'c';
                vec![byte.to_ascii_uppercase()]
            }
            b'C' | b'P' => {
                self.streaming = byte == b'C';
                Vec::new()
            }
            b'G' => {
                self.streaming = false;
                self.latest_packet()
            }
            b'v' => framed(VERSION),
            b'S' => framed(&SERIAL_NUMBER.to_be_bytes()),
            _ => Vec::new(),
        }
    }

    pub fn streaming(&self) -> bool {
        self.streaming
    }

    /// The sample as a packet of the current mode.
    pub fn packet(&mut self, sample: &ImuSample, device_seconds: f64) -> Vec<u8> {
        let signed = |value: f64, full_scale: f64| {
            ((value / full_scale * 32768.0).round() as i16).cast_unsigned()
        };
        // The unit reports the direction of gravity, which is opposite to specific force.
        let down = -sample.accel.unwrap_or_default() / STANDARD_GRAVITY;
        let tilt = [down.y.atan2(down.z), (-down.x).atan2(down.y.hypot(down.z))];
        let [roll, pitch] = tilt.map(|angle| signed(angle.to_degrees(), 180.0));
        let rate = sample.gyro.map(|rate| signed(rate.to_degrees(), FULL_SCALE_DEG_S));
        let accel = down.map(|g| signed(g, FULL_SCALE_G));
        let volts = sample.temperature_c.unwrap_or(25.0) / 44.44 + 1.375;
        let temperature = (volts / 5.0 * 4096.0).round() as u16;
        let timer = (-device_seconds / TICK_S).round().rem_euclid(65536.0) as u16;
        self.words =
            [roll, pitch, rate.x, rate.y, rate.z, accel.x, accel.y, accel.z, temperature, timer];
        self.latest_packet()
    }

    fn latest_packet(&self) -> Vec<u8> {
        let words = &self.words[if self.scaled_mode { 2 } else { 0 }..];
        framed(&words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
    }
}

fn framed(body: &[u8]) -> Vec<u8> {
    let sum: u32 = body.iter().copied().map(u32::from).sum();
    [&[0xFF], body, &[sum as u8]].concat()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use nalgebra::Vector3;
    use navd_drivers::{Decoder, HandshakeStep, Link, Reading};

    use super::*;
    use navd_fusion::internal::time::Monotonic;

    fn decoder() -> Decoder {
        Decoder::new("crossbow", toml::Table::new()).unwrap()
    }

    #[test]
    fn the_driver_starts_it_in_scaled_mode() {
        let Link::Serial { handshake: Some(mut handshake), .. } = decoder().link() else {
            panic!("no handshake");
        };
        let (mut device, mut reply) = (VirtualCrossbow::default(), Vec::new());
        let identity = (0..50).find_map(|tick| {
            match handshake.step(Duration::from_millis(10 * tick), &std::mem::take(&mut reply)) {
                HandshakeStep::Send(bytes) => {
                    reply = bytes.into_iter().flat_map(|byte| device.command(byte)).collect();
                    None
                }
                HandshakeStep::Done { identity } => Some(identity),
                _ => None,
            }
        });
        assert_eq!(identity.unwrap(), "VG700CA SIMULATED, serial 700001");
        assert!(device.streaming() && device.scaled_mode);
    }

    #[test]
    fn the_driver_reads_back_both_modes() {
        let (gyro, accel) = (Vector3::new(0.1, -2.0, 0.003), Vector3::new(1.0, -2.0, -9.5));
        let sample = ImuSample::new(Monotonic(0), gyro, Some(accel));
        for mode in *b"ac" {
            let (mut device, mut decoder, mut out) =
                (VirtualCrossbow::default(), decoder(), vec![]);
            device.command(mode);
            for index in 0..6 {
                decoder.push(&device.packet(&sample, f64::from(index) * 0.008), &mut out);
            }
            assert_eq!(out.len(), 6);
            let Reading::Imu(imu) = &out[5].reading else { panic!("not a sample") };
            assert!((Vector3::from(imu.gyro) - gyro).amax() < 1e-4);
            assert!((Vector3::from(imu.accel.unwrap()) - accel).amax() < 3e-3);
            assert!((imu.temperature_c.unwrap() - 25.0).abs() < 0.05);
            let clock_error = imu.counter.unwrap() as f64 * 0.79e-6 / 0.04 - 1.0;
            assert!((0.001..0.006).contains(&clock_error.abs()), "{clock_error}");
        }
    }
}
