//! navctl on files that have been changed at random: it may refuse them, but never panics, hangs
//! or writes NaN. `FUZZ_ROUNDS` sets how many of each kind are tried.

use std::fs;
use std::io::Cursor;
use std::path::Path;
use std::process::Command;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const WILD: &[&str] = &[
    "",
    "0",
    "-0",
    "-1",
    "nan",
    "inf",
    "-inf",
    "1e308",
    "1e-320",
    "1e15",
    "9223372036854775807",
    "99999999999999999999",
    "90",
    "0.5",
    "\"",
    "[]",
    "#",
    ";",
    "\n",
    "é",
];

fn repository(path: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// Runs the commands in each round, on the files that `prepare` writes from a seeded generator.
/// Every command must succeed in some round, or the changed files never got past its first check.
fn fuzz(commands: &[&str], prepare: impl Fn(&Path, &mut StdRng)) {
    let count = std::env::var("FUZZ_ROUNDS").map_or(100, |it| it.parse().unwrap());
    let mut never_succeeded = commands.to_vec();
    for seed in 0..count {
        let folder = tempfile::Builder::new().prefix(&format!("seed-{seed}-")).tempdir().unwrap();
        prepare(folder.path(), &mut StdRng::seed_from_u64(seed));
        for command in commands {
            if survives(folder.path(), command) {
                never_succeeded.retain(|it| it != command);
            }
        }
    }
    assert!(
        never_succeeded.is_empty(),
        "every change was fatal to {never_succeeded:?}, so nothing deep was tried"
    );
}

/// Returns whether it succeeded.
fn survives(folder: &Path, command: &str) -> bool {
    let mut navctl = Command::new("timeout");
    let ran = navctl
        .args(["60", env!("CARGO_BIN_EXE_navctl")])
        .args(command.split(' '))
        .current_dir(folder)
        .output()
        .unwrap();
    let context =
        format!("{command} in {}: {}", folder.display(), String::from_utf8_lossy(&ran.stderr));
    assert!(matches!(ran.status.code(), Some(0 | 1)), "{}: {context}", ran.status);
    let written = [ran.stdout, fs::read(folder.join("out.csv")).unwrap_or_default()].concat();
    let written = String::from_utf8_lossy(&written);
    assert!(
        !written.contains("NaN") && !written.contains(",inf") && !written.contains(",-inf"),
        "{context}"
    );
    ran.status.success()
}

/// Mostly swaps numbers for wild ones, which gets further in than noise does.
fn mutated(bytes: &[u8], random: &mut StdRng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.random_range(1..4) {
        let Some(at) = (!bytes.is_empty()).then(|| random.random_range(0..bytes.len())) else {
            break;
        };
        let in_number = |byte: &u8| byte.is_ascii_digit() || b".-".contains(byte);
        match random.random_range(0..8) {
            0 => bytes[at] = random.random(),
            1 => drop(bytes.drain(at..bytes.len().min(at + random.random_range(1..200)))),
            2 => bytes.extend_from_within(at..),
            _ => {
                let Some(digit) = bytes[at..].iter().position(u8::is_ascii_digit) else { continue };
                let start = at + digit
                    - bytes[..at + digit].iter().rev().take_while(|it| in_number(it)).count();
                let end = start + bytes[start..].iter().take_while(|it| in_number(it)).count();
                bytes.splice(start..end, WILD.choose(random).unwrap().bytes());
            }
        }
    }
    bytes
}

/// With changed messages but sound checksums, so that the damage reaches the pipeline.
fn mutated_session(session: &[u8], random: &mut StdRng) -> Vec<u8> {
    let options = mcap::WriteOptions::new()
        .profile("ros2")
        .library("navd fuzz")
        .compression(Some(mcap::Compression::Lz4));
    let (mut file, share) = (Cursor::new(Vec::new()), random.random_range(0.0..0.3));
    let mut writer = options.chunk_size(Some(4096)).create(&mut file).unwrap();
    let messages = mcap::MessageStream::new(session).unwrap().map(Result::unwrap);
    let mut shift = 0u64;
    for mut message in messages.filter(|it| it.channel.id <= 2) {
        let at = random.random_range(0..message.data.len());
        match random.random_bool(share).then(|| random.random_range(0..8)) {
            Some(0) => message.data.to_mut()[at] = random.random_range(0..12),
            Some(1) => message.sequence = random.random(),
            Some(2) => message.log_time = random.random::<u64>() >> random.random_range(1..64),
            Some(3) => {
                shift = shift
                    .wrapping_add((random.random::<i64>() >> random.random_range(24..40)) as u64)
            }
            Some(4) => continue,
            Some(_) if message.channel.id == 2 => {
                let bytes = mutated(&message.data[12..], random);
                message.data = [&message.data[..8], &(bytes.len() as u32).to_le_bytes(), &bytes]
                    .concat()
                    .into();
            }
            Some(_) => message.data = mutated(&message.data, random).into(),
            None => {}
        }
        message.log_time = message.log_time.wrapping_add(shift) & u64::MAX >> 1;
        writer.write(&message).unwrap();
    }
    writer.finish().unwrap();
    drop(writer);
    file.into_inner()
}

#[test]
fn sessions() {
    let sessions =
        ["v1", "v2"].map(|version| repository(&format!("tests/fixtures/session-{version}.mcap")));
    let commands = [
        "sessions info s.mcap",
        "sessions list .",
        "sessions export s.mcap -o all",
        "sessions repair s.mcap -o r.mcap",
        "solve s.mcap -o out.csv",
    ];
    fuzz(&commands, |folder, random| {
        let session = mutated_session(sessions.choose(random).unwrap(), random);
        let session = if random.random_bool(0.2) { mutated(&session, random) } else { session };
        fs::write(folder.join("s.mcap"), session).unwrap();
    });
}

#[test]
fn tables() {
    let table = |header: &str, step: f64, row: fn(f64) -> String| {
        let times = (0..(4.0 / step) as u32).map(|index| f64::from(index) * step);
        header.to_owned() + &times.map(|t| format!("\n{t:.2},{}", row(t))).collect::<String>()
    };
    let gnss = table(
        "t,lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg,sd_n,sd_e,sd_d",
        0.2,
        |t| format!("{:.7},11,500,1,0,0,0,0,10,1,1,2", 48.0 + t * 9e-6),
    );
    let imu = table("t,gx,gy,gz,ax,ay,az,mx,my,mz", 0.02, |t| {
        format!("{:.4},0.001,0.002,{:.3},0.1,-9.8,20,1,40", t.sin() / 99.0, t.cos() / 9.0)
    });
    let array = table("t,a1,a2,a3,a4,a5,a6", 0.02, |t| {
        [0.0, -6.93, -6.93, -6.93, -6.93, 0.0]
            .map(|it| format!("{:.4}", it + (t * 99.0).sin() / 999.0))
            .join(",")
    });
    // Each of these reads one changed table, so that a fair share of the rounds can succeed.
    let commands = [
        "solve --imu imu.csv --gnss whole-gnss.csv --smooth -o out.csv",
        "solve --imu whole-imu.csv --gnss gnss.csv --smooth -o out.csv",
        "solve --array array.csv --gnss whole-gnss.csv --config cube.toml -o out.csv",
        "align --master gnss.csv --slave whole-imu.csv --config mounted.toml",
        "align --master whole-gnss.csv --slave imu.csv --config mounted.toml",
        "compare gnss.csv gnss.csv",
        "noise imu.csv",
    ];
    fuzz(&commands, |folder, random| {
        for (name, text) in [("imu.csv", &imu), ("gnss.csv", &gnss), ("array.csv", &array)] {
            fs::write(folder.join(name), mutated(text.as_bytes(), random)).unwrap();
            fs::write(folder.join(format!("whole-{name}")), text).unwrap();
        }
        fs::write(folder.join("cube.toml"), "[array]\ncube_half_side_m = 0.1").unwrap();
        fs::write(folder.join("mounted.toml"), "[transfer]\nmounting_deg = [0, 0, 0]").unwrap();
        // With two changed tables a command seldom succeeds, so these need only survive.
        survives(folder, "solve --imu imu.csv --gnss gnss.csv --smooth -o out.csv");
        survives(folder, "solve --array array.csv --gnss gnss.csv --config cube.toml -o out.csv");
        survives(folder, "align --master gnss.csv --slave imu.csv");
    });
}

#[test]
fn configs_and_calibrations() {
    let configs = ["full-rig", "transfer", "gyro-free", "rotary"]
        .map(|name| repository(&format!("config/{name}.toml")));
    let calibration = repository("tests/fixtures/calibration-v1.toml");
    let commands = ["config check navd.toml", "calibrate apply cal.toml imu.csv -o out.csv"];
    fuzz(&commands, |folder, random| {
        fs::write(folder.join("navd.toml"), mutated(configs.choose(random).unwrap(), random))
            .unwrap();
        fs::write(folder.join("cal.toml"), mutated(&calibration, random)).unwrap();
        fs::write(folder.join("imu.csv"), "t,gx,gy,gz,ax,ay,az\n0,1,2,3,4,5,6\n1,1,2,3,4,5,6\n")
            .unwrap();
    });
}
