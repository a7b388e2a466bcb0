//! Asks a serial port to hand bytes over at once, and finds out how often it does.

use std::ffi::c_int;
use std::fs;
use std::os::fd::AsRawFd;
use std::path::Path;

use crate::pipeline::PortEvent;

const ASYNC_LOW_LATENCY: c_int = 0x2000;
/// USB polls a device once a frame, so no adapter delivers more often than this many milliseconds.
const USB_FRAME_MS: u8 = 1;

/// The kernel's `serial_struct`, with room to spare after the one field that matters here.
#[derive(Default)]
#[repr(C)]
struct SerialSettings {
    type_line_port_irq: [c_int; 4],
    flags: c_int,
    rest: [u64; 16],
}

/// Sets the port's low-latency flag. A port without that setting refuses, and the refusal is
/// ignored.
#[allow(
    unsafe_code,
    reason = "no crate wraps TIOCGSERIAL and TIOCSSERIAL without needing libclang"
)]
pub fn request(port: &impl AsRawFd) {
    use nix::libc::{TIOCGSERIAL, TIOCSSERIAL, ioctl};
    let mut settings = SerialSettings::default();
    // SAFETY: the descriptor is open, and both calls touch only `settings`, which is larger than
    // the kernel's structure and holds plain integers.
    unsafe {
        if ioctl(port.as_raw_fd(), TIOCGSERIAL, &raw mut settings) == 0 {
            settings.flags |= ASYNC_LOW_LATENCY;
            ioctl(port.as_raw_fd(), TIOCSSERIAL, &raw const settings);
        }
    }
}

/// The event that the port at `path` has opened. The device's name and sysfs tell how it batches
/// bytes, and whether they cross a real serial line.
pub fn opened(path: &Path) -> PortEvent {
    let device = fs::canonicalize(path).unwrap_or_default();
    let name = device.file_name().unwrap_or_default().to_string_lossy();
    let timer = fs::read_to_string(format!("/sys/bus/usb-serial/devices/{name}/latency_timer"));
    let native_usb = name.starts_with("ttyACM");
    let least_ms = if native_usb || name.starts_with("ttyUSB") { USB_FRAME_MS } else { 0 };
    let batching_ms = timer.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(least_ms);
    PortEvent::Opened { batching_ms, has_wire: !native_usb }
}
