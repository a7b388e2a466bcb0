//! `navctl gimbals`.

use anyhow::Result;
use serde_json::json;

use super::bus_arg::BusArg;
use super::printer::Printer;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    bus: BusArg,
}

#[derive(clap::Subcommand, PartialEq)]
enum Action {
    /// Let them turn again, after a stop, a stall or a fault
    Start,
    /// Switch the motors off; navigation goes on
    Stop,
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let running = args.action == Action::Start;
    args.bus.connect()?.run_gimbals(running)?;
    let text = if running { "The gimbals may turn." } else { "The gimbals are stopped." };
    printer.print_as(&json!({ "running": running }), &text)
}
