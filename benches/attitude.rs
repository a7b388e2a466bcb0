//! The attitude update beside VQF's: `cargo bench --features benchmarks --bench attitude`.

use std::hint::black_box;

use divan::Bencher;
use navd::benchmarks::Walk;
use vqf_rs::VQF;

/// A thousand samples would be mostly start-up.
const SECONDS: u32 = 100;
const INTERVAL: f64 = 0.01;

fn main() {
    divan::main();
}

#[divan::bench(sample_count = 50)]
fn navd(bencher: Bencher) {
    let walk = Walk::new(SECONDS);
    bencher.counter(walk.readings().len()).bench(|| walk.navigate());
}

#[divan::bench(sample_count = 50)]
fn vqf(bencher: Bencher) {
    let readings = Walk::new(SECONDS).readings();
    bencher.counter(readings.len()).bench(|| {
        let mut filter = VQF::new(INTERVAL, None, None, None);
        for &[rate, force, field] in &readings {
            filter.update(rate, force, Some(field));
            black_box(filter.quat_9d());
        }
    });
}
