//! The navigator on random vehicles, IMUs, receivers and mishaps:
//! `cargo bench --bench campaign -- [RUNS [FIRST_SEED] [--plain] | --seed N]`.
//!
//! It exits 1 if the campaign misses its criteria. With `--seed` it prints that run's rows as CSV.

#[path = "../tests/estimators/campaign/judge.rs"]
mod judge;

use std::process::ExitCode;

use clap::Parser;
use judge::{Report, dump};
use navd_sim::campaign::{Aiding, Scenario};

#[derive(Parser)]
struct Arguments {
    /// How many scenarios to draw
    #[arg(default_value_t = 300)]
    runs: u32,
    /// The seed of the first; another gives runs that nothing was tuned on
    #[arg(default_value_t = 0)]
    first_seed: u32,
    /// Print this run's errors and sigmas as CSV instead
    #[arg(long, conflicts_with = "runs")]
    seed: Option<u64>,
    /// Leave out wheel speed and the barometer, and give every run its lever arm
    #[arg(long, conflicts_with = "seed")]
    plain: bool,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let Arguments { runs, first_seed, seed, plain, .. } = Arguments::parse();
    if let Some(seed) = seed {
        print!("{}", dump(seed));
        return ExitCode::SUCCESS;
    }
    let first_seed = u64::from(first_seed);
    let scenarios = (first_seed..first_seed + u64::from(runs)).map(Scenario::draw);
    let report = Report::of(
        scenarios.map(|it| if plain { Scenario { aiding: Aiding::default(), ..it } } else { it }),
    );
    print!("{report}");
    if report.passes() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
