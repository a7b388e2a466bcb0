//! Kills, a pulled plug, and a day of running.

use std::fs;
use std::process::Command;
use std::sync::Mutex;
use std::thread::{scope, sleep};
use std::time::Duration;

use nix::pty::PtyMaster;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::daemon::{Site, reads};
use crate::devices::{Car, NAMES, now, plug};
use crate::judge;

const USUAL_HERTZ: [u64; 4] = [200, 100, 100, 5];
/// As in fast_clock.c.
const SPEED_UP: u32 = 300;

/// Plays the car while `act` runs. An empty place is a pulled plug.
fn driving<T>(
    site: &Site,
    mut car: Car,
    speed_up: u32,
    act: impl FnOnce(&Mutex<Vec<Option<PtyMaster>>>) -> T,
) -> T {
    let lines = Mutex::new(NAMES.map(|name| Some(plug(&site.path(name)))).into());
    let lock =
        || -> std::sync::MutexGuard<Vec<Option<PtyMaster>>> { lines.lock().expect("no panic") };
    scope(|scope| {
        scope.spawn(|| {
            let (began, period) = (now(), Duration::from_secs(1) / car.hertz[0] as u32);
            for step in (0..).take_while(|_| !lock().is_empty()) {
                sleep((began + period * step / speed_up).saturating_sub(now()));
                for (line, message) in lock().iter().zip(car.next_messages()) {
                    let _ = line
                        .as_ref()
                        .filter(|_| !message.is_empty())
                        .map(|it| nix::unistd::write(it, &message));
                }
            }
        });
        let outcome = act(&lines);
        lock().clear();
        outcome
    })
}

pub fn kills() -> bool {
    let kill = |seed: u64| {
        let car = Car::new(USUAL_HERTZ);
        let site = Site::new(&car.config());
        driving(&site, car, 1, |_| {
            let daemon = site.start(None);
            sleep(Duration::from_secs_f64(StdRng::seed_from_u64(seed).random_range(1.0..3.0)));
            let killed = now();
            drop(daemon);
            let listing = site.navctl(&["sessions", "list", "sessions"]);
            let session = site.path(listing["sessions"][0]["path"].as_str().expect("a session"));
            let session = session.to_str().expect("a plain name");
            assert_eq!(site.navctl(&["sessions", "info", session])["gaps"], 0);
            killed
                .saturating_sub(reads(session).last().map_or(Duration::ZERO, |it| it.handled))
                .as_secs_f64()
        })
    };
    let worst = scope(|scope| {
        let lanes = [0, 1, 2, 3, 4].map(|lane| {
            scope.spawn(move || (20 * lane..20 * lane + 20).map(kill).fold(0.0, f64::max))
        });
        lanes.into_iter().map(|lane| lane.join().expect("no panic")).fold(0.0, f64::max)
    });
    judge("most lost in 100 kills, s", worst, 1.0)
}

pub fn replug() -> bool {
    let car = Car::new(USUAL_HERTZ);
    let site = Site::new(&car.config());
    driving(&site, car, 1, |lines| {
        let (daemon, mut slowest_s, mut busiest) = (site.start(None), 0.0f64, 0.0f64);
        for round in 0..5 {
            sleep(Duration::from_secs(1));
            for (line, name) in lines.lock().expect("no panic").iter_mut().zip(NAMES) {
                let _ = fs::remove_file(site.path(name));
                *line = None;
            }
            let (cpu_s, away) = (daemon.cpu_s(), Duration::from_millis(3000 + 70 * round));
            sleep(away);
            busiest = busiest.max(100.0 * (daemon.cpu_s() - cpu_s) / away.as_secs_f64());
            *lines.lock().expect("no panic") =
                NAMES.map(|name| Some(plug(&site.path(name)))).into();
            let plugged = now();
            while site.status()["sensors"]
                .as_array()
                .expect("a status")
                .iter()
                .any(|it| it["state"] != "streaming")
            {
                sleep(Duration::from_millis(20));
            }
            slowest_s = slowest_s.max((now() - plugged).as_secs_f64());
        }
        judge("until all four stream again, s", slowest_s, 2.0)
            & judge("CPU while unplugged, %", busiest, 1.0)
    })
}

/// The real daemon, whose monotonic clock runs fast.
pub fn day() -> bool {
    let car = Car::new([20, 20, 20, 1]);
    let site = Site::new(&(car.config() + "[dbus]\nsolution_rate_hz = 0.5\n"));
    let library = site.path("fast_clock.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/service/fast_clock.c");
    let compiled = Command::new("cc")
        .args(["-shared", "-fPIC", "-O", source, "-ldl", "-o"])
        .arg(&library)
        .status();
    assert!(compiled.expect("cc").success());
    driving(&site, car, SPEED_UP, |_| {
        let daemon = site.start(Some(&library));
        let hour = |_| {
            sleep(Duration::from_secs(3600) / SPEED_UP);
            // Closed files need not wait on the disk.
            let mut files: Vec<_> =
                fs::read_dir(site.path("sessions")).expect("sessions").flatten().collect();
            files.sort_by_key(|file| file.metadata().and_then(|it| it.modified()).ok());
            files.iter().rev().skip(2).for_each(|file| drop(fs::remove_file(file.path())));
            daemon.megabytes("VmRSS")
        };
        let (hourly, status): (Vec<f64>, _) = ((0..24).map(hour).collect(), site.status());
        println!("day: MB at each hour {hourly:.1?}");
        let (samples, lost) = (&status["sensors"][0]["samples"], &status["recording"]["lost"]);
        println!(
            "  {} at the end, {samples} reference samples, {lost} events not recorded",
            status["solution"]["mode"]
        );
        let peak = |hours: &[f64]| hours.iter().copied().fold(0.0, f64::max);
        judge(
            "growth from the first half's peak to the second's, MB",
            peak(&hourly[12..]) - peak(&hourly[..12]),
            1.0,
        )
    })
}
