//! Statistics, and the limits that they are held to.

use super::run::Run;

/// Prints each figure, and keeps those that miss their limits for `finish` to fail on.
#[derive(Default)]
pub struct Figures {
    misses: Vec<String>,
}

impl Figures {
    pub fn expect(&mut self, holds: bool, line: String) {
        println!("{} {line}", if holds { "ok  " } else { "MISS" });
        self.misses.extend((!holds).then_some(line));
    }

    /// NaN is never within a limit.
    pub fn at_most(&mut self, name: &str, value: f64, limit: f64) {
        self.expect(value <= limit, format!("{name}: {value:.3} (limit {limit})"));
    }

    pub fn expect_good(&mut self, name: &str, run: &Run) {
        let verdict = run.summary["verdict"].as_str().unwrap();
        self.expect(run.summary["outcome"] == "good", format!("{name}: {verdict}"));
    }

    #[track_caller]
    pub fn finish(self) {
        assert!(self.misses.is_empty(), "{}", self.misses.join("\n"));
    }
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|it| it * it)).sqrt()
}

pub fn percent(flags: impl IntoIterator<Item = bool>) -> f64 {
    mean(flags.into_iter().map(|it| if it { 100.0 } else { 0.0 }))
}

/// Unlike `f64::max`, this keeps a NaN.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    let larger = |most: f64, it: f64| if it > most || it.is_nan() { it } else { most };
    values.into_iter().reduce(larger).unwrap_or(f64::NAN)
}
