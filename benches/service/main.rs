//! The running daemon under load, killed, unplugged, and left on for a day. Needs `dbus-daemon`.
//!
//! `cargo bench --bench service -- [load] [kills] [replug] [day]`

mod bare_reader;
mod daemon;
mod devices;
mod endurance;
mod load;

use std::process::ExitCode;

/// Prints a figure beside its limit, and returns whether it holds.
fn judge(what: &str, value: f64, limit: f64) -> bool {
    let verdict = if value <= limit { "ok   " } else { "SHORT" };
    println!("{verdict} {what}: {value:.3} (limit {limit})");
    value <= limit
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).filter(|it| !it.starts_with("--")).collect();
    if let Some((_, ports)) = args.split_first().filter(|(first, _)| *first == bare_reader::ROLE) {
        bare_reader::run(ports);
        return ExitCode::SUCCESS;
    }
    let benches = [
        ("load", load::run as fn() -> bool),
        ("kills", endurance::kills),
        ("replug", endurance::replug),
        ("day", endurance::day),
    ];
    let chosen =
        benches.iter().filter(|(name, _)| args.is_empty() || args.iter().any(|it| it == name));
    let short = chosen.filter(|(_, bench)| !bench()).count();
    ExitCode::from(u8::from(short > 0))
}
