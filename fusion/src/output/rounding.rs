//! Numbers as people read them.

/// Three significant digits, without an exponent where that is readable.
pub fn rounded(value: f64) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".into(),
        power @ -5.0..=6.0 => format!("{value:.*}", (2.0 - power).max(0.0) as usize),
        _ => format!("{value:.2e}"),
    }
}
