//! What a simulated rig provides, so that its devices can be played into serial lines.

pub trait Wired: Send {
    fn line_count(&self) -> usize;

    /// The config of the sensors and the navigation, given each line's port.
    fn config(&self, ports: &[&str]) -> String;

    /// Which line's message arrives next, and when.
    fn next_due(&self) -> (usize, f64);

    /// Takes a line's next message, which is empty if its device is not streaming.
    fn take(&mut self, line: usize) -> Vec<u8>;

    /// What a line's device replies to these bytes.
    fn answer(&mut self, line: usize, heard: &[u8]) -> Vec<u8>;
}

pub fn earliest(times: impl Iterator<Item = f64>) -> (usize, f64) {
    times.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}
