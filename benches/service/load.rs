//! A 1 kHz reference, two 200 Hz IMUs and a 10 Hz receiver, recorded. A bare reader gets the same
//! bytes on ports of its own.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use crate::daemon::{Process, Site, reads};
use crate::devices::{Car, KVH_BYTES, NAMES, now, packet_number, plug};
use crate::{bare_reader, judge};

const HERTZ: [u64; 4] = [1000, 200, 200, 10];
const SECONDS: u64 = 60;

pub fn run() -> bool {
    let mut car = Car::new(HERTZ);
    let site = Site::new(&car.config());
    let twins = NAMES.map(|name| site.path(&format!("{name}-twin")));
    let lines = [NAMES.map(|name| plug(&site.path(name))), twins.each_ref().map(|it| plug(it))];
    let mut reader = Command::new(std::env::current_exe().expect("this program"));
    reader.arg(bare_reader::ROLE).args(&twins).stdin(Stdio::piped()).stdout(Stdio::piped());
    let (daemon, mut bare) = (site.start(None), Process(reader.spawn().expect("the bare reader")));
    let mut printed = BufReader::new(bare.0.stdout.take().expect("a pipe")).lines();
    printed.next();
    sleep(Duration::from_millis(500));
    // The driver of text lines passes over the first.
    for line in &lines[0][1..3] {
        let _ = nix::unistd::write(line, b"\n");
    }

    let messages: Vec<_> = (0..SECONDS * HERTZ[0]).map(|_| car.next_messages()).collect();
    let (began, cpu_before, mut sent) =
        (now(), [daemon.cpu_s(), bare.cpu_s()], [Vec::new(), Vec::new()]);
    for (step, messages) in messages.iter().enumerate() {
        // Half a period apart, so that neither waits for the other's core.
        for (side, (lines, sent)) in lines.iter().zip(&mut sent).enumerate() {
            sleep(
                (began + Duration::from_micros(1000 * step as u64 + 500 * side as u64))
                    .saturating_sub(now()),
            );
            sent.push(now());
            for (line, message) in lines.iter().zip(messages).filter(|(_, it)| !it.is_empty()) {
                let _ = nix::unistd::write(line, message);
            }
        }
    }
    let [navd_cpu, bare_cpu] = [daemon.cpu_s() - cpu_before[0], bare.cpu_s() - cpu_before[1]];
    sleep(Duration::from_millis(600));
    let (status, peak_mb) = (site.status(), daemon.megabytes("VmHWM"));
    let session = site.navctl(&["record", "stop", "--bus", "session"]);
    let session = session["path"].as_str().expect("a session");
    let kept = site.navctl(&["sessions", "info", session]);
    let missing = (0..4).map(|it| {
        (SECONDS * HERTZ[it]).abs_diff(kept["sensors"][it]["samples"].as_u64().unwrap_or(0))
    });

    drop(bare.0.stdin.take());
    let read_at = printed.filter_map(|line| line.ok()?.parse().ok()).map(Duration::from_nanos);
    let bare_ms =
        percentiles(read_at.zip(&sent[1]).map(|(read, sent)| read.saturating_sub(*sent)).collect());
    let (mut delays, mut stream) = (Vec::new(), Vec::new());
    for read in reads(session).into_iter().filter(|read| read.sensor == 0) {
        stream.extend(read.bytes);
        let sent_at = stream.chunks_exact(KVH_BYTES).map(|it| sent[0][packet_number(it, HERTZ[0])]);
        delays.extend(sent_at.map(|sent| read.handled.saturating_sub(sent)));
        stream.drain(..stream.len() / KVH_BYTES * KVH_BYTES);
    }
    let navd_ms = percentiles(delays);

    let share = |cpu_s: f64| 100.0 * cpu_s / SECONDS as f64;
    println!(
        "load: {} at the end, {:.1} MB recorded",
        status["solution"]["mode"],
        kept["bytes"].as_f64().unwrap_or(0.0) * 1e-6
    );
    println!(
        "  navd: {:.2} % of a core; median and 99th percentile {navd_ms:.3?} ms",
        share(navd_cpu)
    );
    println!(
        "  bare: {:.2} % of a core; median and 99th percentile {bare_ms:.3?} ms",
        share(bare_cpu)
    );
    judge("samples lost", missing.sum::<u64>() as f64, 0.0)
        & judge("CPU over the bare reader's", navd_cpu / bare_cpu, 3.0)
        & judge("added to the 99th percentile, ms", navd_ms[1] - bare_ms[1], 0.5)
        & judge("peak memory, MB", peak_mb, 25.0)
}

fn percentiles(mut delays: Vec<Duration>) -> [f64; 2] {
    delays.sort();
    [50, 99].map(|percent| delays[delays.len() * percent / 100].as_secs_f64() * 1e3)
}
