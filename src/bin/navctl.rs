//! The command-line client.

fn main() -> std::process::ExitCode {
    navd::navctl(std::env::args_os())
}
