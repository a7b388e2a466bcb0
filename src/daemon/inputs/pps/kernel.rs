//! The kernel's PPS devices. Their latest stamp is in sysfs, where reading it needs no privilege.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, thread};

use anyhow::{Context, Result};

use super::edges::Edges;
use crate::daemon::host_clock;
use crate::time::Monotonic;

/// The period at which sysfs is read. The kernel stamps the edge, so this adds no timing error.
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// The kernel stamps edges with the wall clock. A stamp that seems older than this is dropped,
/// because the wall clock must have stepped since.
const MOST_AGE: Duration = Duration::from_secs(1);
/// To convert a stamp, the wall clock and the monotonic clock must be read within this many seconds
/// of each other. A longer gap would go straight into the pulse's time.
const MOST_SPREAD_S: f64 = 20e-6;

pub struct KernelPps {
    /// The sysfs file with the latest edge, as `SECONDS.NANOSECONDS#SEQUENCE`.
    assert: PathBuf,
    latest: String,
}

impl KernelPps {
    /// Takes a device such as /dev/pps0, or its folder in sysfs.
    pub fn open(device: &Path) -> Result<Self> {
        let found = fs::canonicalize(device).with_context(|| {
            format!(
                "{} is missing; add dtoverlay=pps-gpio to config.txt, or correct pps.device",
                device.display()
            )
        })?;
        let in_sysfs = Path::new("/sys/class/pps").join(found.file_name().unwrap_or_default());
        let assert = if found.is_dir() { found } else { in_sysfs }.join("assert");
        let latest = fs::read_to_string(&assert)
            .with_context(|| format!("{} is not a PPS device", device.display()))?;
        Ok(Self { assert, latest })
    }
}

impl Edges for KernelPps {
    fn wait(&mut self) -> Result<Option<Monotonic>> {
        thread::sleep(LOOK_EVERY);
        let text = fs::read_to_string(&self.assert)
            .with_context(|| format!("cannot read {}", self.assert.display()))?;
        let (before, wall, after) = (host_clock::now(), SystemTime::now(), host_clock::now());
        let spread_s = after.seconds_since(before);
        if text == self.latest || spread_s > MOST_SPREAD_S {
            return Ok(None);
        }
        let age = stamp(&text).and_then(|stamp| wall.duration_since(stamp).ok());
        self.latest = text;
        let age = age.filter(|age| *age < MOST_AGE);
        Ok(age.map(|age| before.plus_seconds(spread_s / 2.0 - age.as_secs_f64())))
    }
}

fn stamp(text: &str) -> Option<SystemTime> {
    let (seconds, nanoseconds) = text.split_once('#')?.0.split_once('.')?;
    let since = Duration::from_secs(seconds.parse().ok()?)
        .checked_add(Duration::from_nanos(nanoseconds.parse().ok()?))?;
    SystemTime::UNIX_EPOCH.checked_add(since)
}
