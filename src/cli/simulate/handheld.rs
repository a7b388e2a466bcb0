//! A pair of recordings to try `calibrate reference` on.

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::json;

use super::args::Args;
use crate::cli::printer::Printer;
use crate::sim::bench::BenchImu;
use crate::sim::motion::HandTurned;

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let mut random = StdRng::seed_from_u64(args.seed.into());
    let target = BenchImu::random_target(&mut random);
    let motion = HandTurned::random(&mut random, 1.0, 0.0);
    let mut record = |name, imu: BenchImu| {
        args.write_imu(name, &imu.record(&mut random, &motion, args.seconds.into()))
    };
    let mut truth = target.model.errors_as_json(target.time_offset());
    truth["skew_ppm"] = (target.skew * 1e6).into();
    let files = [
        record("reference.csv", BenchImu::reference())?,
        record("target.csv", target)?,
        args.write("truth.json", &format!("{truth:#}\n"))?,
    ];
    let [reference, target, truth] = files.map(|path| path.display().to_string());
    let text = format!(
        "The errors put in are in {truth}. Find them with:\n  \
         navctl calibrate reference --reference {reference} --target {target}"
    );
    printer.print_as(&json!({ "files": [reference, target, truth] }), &text)
}
