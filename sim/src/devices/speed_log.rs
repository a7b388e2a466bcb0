//! A virtual speed log, which speaks NMEA 0183.

/// The sentence VHW for a speed through the water in m/s.
pub fn sentence(speed: f64) -> Vec<u8> {
    let body = format!("VWVHW,,T,,M,{:.2},N,{:.2},K", speed * 3600.0 / 1852.0, speed * 3.6);
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte)).into_bytes()
}
