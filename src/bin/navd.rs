//! The daemon.

fn main() -> std::process::ExitCode {
    navd::navd(std::env::args_os())
}
