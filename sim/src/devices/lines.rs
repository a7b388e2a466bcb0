//! A virtual microcontroller board that prints its samples as text.

use navd_fusion::internal::measurement::{ArraySample, ImuSample};

pub const COLUMNS: [&str; 7] = ["time_us", "gx", "gy", "gz", "ax", "ay", "az"];

/// What the board prints when it boots.
pub const BANNER: &[u8] = b"Simulated IMU board\r\ntime_us,gx,gy,gz,ax,ay,az\r\n";

/// Prints a sample as a line, with the time in microseconds wrapping at 32 bits.
pub fn line(sample: &ImuSample, device_seconds: f64) -> Vec<u8> {
    let time_us = (device_seconds * 1e6).round() as i64 as u32;
    let (gyro, accel) = (sample.gyro, sample.accel.unwrap_or_default());
    format!(
        "{time_us},{:.6},{:.6},{:.6},{:.5},{:.5},{:.5}\r\n",
        gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z
    )
    .into_bytes()
}

/// Prints an array's sample as a line. A dead channel prints `nan`.
pub fn array_line(sample: &ArraySample, device_seconds: f64) -> Vec<u8> {
    let time_us = (device_seconds * 1e6).round() as i64 as u32;
    let cell = |force: &Option<f64>| force.map_or(",nan".into(), |force| format!(",{force:.6}"));
    format!("{time_us}{}\r\n", sample.forces.iter().map(cell).collect::<String>()).into_bytes()
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;
    use navd_drivers::{Decoder, Reading};

    use super::*;
    use navd_fusion::internal::time::Monotonic;

    #[test]
    fn the_driver_reads_it_back_past_a_wrap() {
        let options = toml::Table::from_iter([("columns".into(), COLUMNS.to_vec().into())]);
        let (mut decoder, mut out) = (Decoder::new("lines", options).unwrap(), Vec::new());
        let (gyro, accel) = ([0.125, -2.0, 0.003], [1.0, -2.5, -9.81]);
        let sample = ImuSample::new(Monotonic(0), gyro.into(), Some(Vector3::from(accel)));
        decoder.push(&[BANNER, &line(&sample, 4295.0)].concat(), &mut out);
        let Reading::Imu(imu) = &out[0].reading else { panic!("not a sample") };
        assert_eq!((imu.gyro, imu.accel, imu.counter), (gyro, Some(accel), Some(32_704)));
        assert_eq!((out.len(), decoder.counts().bad_frames), (1, 0));
    }
}
