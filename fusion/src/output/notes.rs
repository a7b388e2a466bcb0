//! Notes tell the user of present problems, each with its likely cause.

/// An aid's rejections get a note once they have lasted this many seconds, so that one stray
/// measurement gets none. Empirical.
pub const NOTED_REJECTION_SECONDS: f64 = 0.5;

/// The texts whose condition holds.
pub fn notes_if<const N: usize>(notes: [(bool, &'static str); N]) -> Vec<&'static str> {
    notes.into_iter().filter_map(|(holds, text)| holds.then_some(text)).collect()
}
