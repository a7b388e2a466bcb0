use std::path::Path;

use anyhow::Result;
use clap::Parser;
use nalgebra::Vector3;
use proptest::prelude::*;

use super::{Input, Recording, open_each, receiver_log, text_table};
use crate::config::Role;
use crate::measurement::Measurement;
use crate::measurement::{GnssFix, ImuSample};
use crate::session::imu_samples::ImuChoice;
use crate::table::{Table, TableFlags};

/// 2026-06-15T03:00:00Z, which is 97,218 s into GPS week 2423.
const START_NS: i64 = 1_781_492_400_000_000_000;
const CLEAN: &str = "t,gx\n1781492400.123456789,-1.5\n1781492400.2,\n";
const ROWS: [(i64, Option<f64>); 2] =
    [(START_NS + 123_456_789, Some(-1.5)), (START_NS + 200_000_000, None)];

fn flags(line: &str) -> Result<TableFlags> {
    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        flags: TableFlags,
    }
    Ok(Command::try_parse_from(["navctl"].into_iter().chain(line.split_whitespace()))?.flags)
}

fn open(bytes: impl AsRef<[u8]>, line: &str) -> Result<Table> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("table.csv");
    std::fs::write(&path, bytes)?;
    let mut input = Input::with_hints(&path, flags(line)?.hints(&[&path])?.remove(0));
    match (receiver_log::FORMAT.recognises)(&mut input)? {
        true => receiver_log::table(input),
        false => text_table::table(input),
    }
}

fn read(bytes: impl AsRef<[u8]>, line: &str, name: &str) -> Result<Vec<(i64, Option<f64>)>> {
    let (mut table, mut rows) = (open(bytes, line)?, Vec::new());
    let [column] = table.columns([name])?;
    while let Some(time) = table.advance()? {
        rows.push((time.0, table.number(column)?));
    }
    Ok(rows)
}

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/tables").join(name)
}

fn opened(name: &str) -> Box<dyn Recording> {
    super::open(&fixture(name), &TableFlags::default()).unwrap()
}

fn fixes(mut recording: Box<dyn Recording>) -> Vec<GnssFix> {
    let mut stream = recording.stream_of(Role::Gnss).unwrap();
    let fix = |it| if let Measurement::Gnss(fix) = it { fix } else { panic!("{it:?}") };
    std::iter::from_fn(|| stream.read().unwrap()).map(fix).collect()
}

#[test]
fn every_encoding_and_line_end_reads_alike() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let forms = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        [b"Messung gr\xF6\xDFer\n", CLEAN.as_bytes()].concat(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.trim_end().into(),
        [CLEAN.as_bytes(), &[0; 300]].concat(),
        marked.into(),
    ];
    for bytes in forms {
        assert_eq!(read(&bytes, "", "gx").unwrap(), ROWS, "{}", bytes.escape_ascii());
    }
    let in_a_code_page = read(b"Time (\xB5s);Gyro X (\xB0/s)\n7;180\n", "", "gx").unwrap();
    assert_eq!(in_a_code_page, [(7000, Some(std::f64::consts::PI))]);
}

#[test]
fn every_layout_reads_alike() {
    let forms = [
        CLEAN.replace(',', "\t"),
        "# $GPZDA,030000,15,06,2026,+00,00\n".repeat(4) + CLEAN,
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(",\n", ",NaN\n").replace(',', "   "),
        CLEAN.replace(",\n", ",N/A\n").replace('-', "\u{2212}"),
        format!("A 5\" title\nRate,100\n\n# {}", CLEAN.replace("t,gx", " T , \"GX\"")),
        CLEAN.replace("5\n", "5\n,\n\n# a 5\" comment\n----,----\nt,gx\n"),
        CLEAN.replace("gx\n", "gx\ns,rad/s\n").replace("-1.5", "-1.5 # turned, slowly"),
        "note,gx,t\n\"a, b\",-1.5,1781492400.123456789\n,,1781492400.2\n".into(),
        "Time (s)  Gyro X (rad/s)\n1781492400.123456789 -1.5\n1781492400.2 nan\n".into(),
    ];
    for text in forms {
        assert_eq!(read(&text, "", "gx").unwrap(), ROWS, "{text}");
    }
}

#[test]
fn every_way_to_write_a_time_loses_nothing() {
    let forms = [
        ("t", ["1781492400123456789", "1781492400200000000"]),
        ("Time (ms)", ["1781492400123.456789", "1781492400200"]),
        ("timestamp", ["1781492400123456.789", "1781492400200000"]),
        ("time", ["2026-06-15T03:00:00.123456789Z", "2026-06-15 03:00:00.2"]),
        ("time", ["2026-06-15T05:30:00.123456789+02:30", "2026-06-14T23:00:00.2-0400"]),
        ("date,time", ["2026/06/15,03:00:00.123456789", "2026/06/15,03:00:00.200"]),
    ];
    for (name, [first, second]) in forms {
        let text = format!("{name},gx\n{first},-1.5\n{second},\n");
        assert_eq!(read(&text, "", "gx").unwrap(), ROWS, "{text}");
    }
    let over_midnight = read("time,gx\n23:59:59.5,1\n00:00:00.5,1\n", "", "gx").unwrap();
    assert_eq!(over_midnight[1].0, 86_400_500_000_000);
}

#[test]
fn a_header_gives_the_column_and_its_unit() {
    let cases = [
        ("Gyro X (deg/s)", "gx", 2f64.to_radians()),
        ("gyro_y_dps", "gy", 2f64.to_radians()),
        ("angular_velocity.z", "gz", 2.0),
        ("accel_x [g]", "ax", 19.6133),
        ("Y Acceleration [m/s²]", "ay", 2.0),
        ("acc_z_m_s2", "az", 2.0),
        ("MagX (gauss)", "mx", 200.0),
        ("Temp (°F)", "temperature_c", -50.0 / 3.0),
        ("Latitude", "lat_deg", 2.0),
        ("Altitude in ft", "height_m", 0.6096),
        ("vel_up", "vd", -2.0),
        ("yaw [rad]", "yaw_deg", 2f64.to_degrees()),
        ("A12 (mg)", "a12", 0.0196133),
    ];
    for (label, name, wanted) in cases {
        let found = read(format!("Time (s),{label}\n0,2\n"), "", name).unwrap()[0].1.unwrap();
        assert!((found - wanted).abs() < 1e-12, "{label}: {found}");
    }
    assert_eq!(
        read("time,gyro_x,t,gx\n1,2,3,4\n", "", "gx").unwrap(),
        [(3_000_000_000, Some(4.0))]
    );
}

#[test]
fn flags_say_what_a_header_cannot() {
    let wanted = [(10_000_000, Some(-0.5)), (20_000_000, Some(-1.0))];
    let cases = [
        ("10 7 500\n20 7 1000\n", "--columns t[ms],_,-gx[mrad/s]"),
        ("Zeit;Nr;Drehrate\n10;7;-1\n20;7;-2\n", "--columns t,_,gx --units time:ms,gyro:*0.5"),
        (
            "n,Rate1 (mrad/s)\n1,-500\n2,-1000\n",
            "--columns t:n,gx:Rate1 --units table.csv=time:100Hz",
        ),
        ("t,gx (rad)\n0.01,-0.5\n0.02,-1\n", "--units gyro:rad/s"),
        ("t,gx (deg/s)\n0.01,-0.005\n0.02,-0.01\n", "--units gyro:rad"),
    ];
    for (text, line) in cases {
        assert_eq!(read(text, line, "gx").unwrap(), wanted, "{line}");
    }
}

#[test]
fn an_increment_after_a_lost_row_spans_one_interval() {
    let rows = read("t,dtheta_x\n0,1\n0.5,1\n1,1\n2,1\n2.5,1\n", "", "gx").unwrap();
    assert!(rows.iter().all(|row| row.1 == Some(2.0)), "{rows:?}");
}

#[test]
fn a_last_line_is_dropped_only_if_it_is_cut() {
    let whole = String::from_iter((0..6).map(|row| format!("{row},-9.812\n")));
    for (last, rows) in
        [("6", 6), ("6,", 6), ("6,-", 6), ("6,-9.8", 6), ("6,\"-9", 6), ("6,-9.811", 7)]
    {
        assert_eq!(read(format!("t,gx\n{whole}{last}"), "", "gx").unwrap().len(), rows, "{last}");
    }
}

#[test]
fn an_error_names_the_line_the_cause_and_the_flag() {
    let endless = format!("t,gx\n0,{}", "1".repeat(200_000));
    let unchecked = "$GPZDA,030000,15,06,2026,+00,00\r\n".repeat(20);
    let wide = format!("t,gx\n0,1\n1,2{}\n", ",".repeat(5000));
    let cases = [
        ("", "is empty"),
        (
            "when,gx\n0,1\n",
            "no column `t` in the header `when,gx`; name the columns with --columns",
        ),
        ("0,1\n1,2\n", "no header; name the columns with --columns"),
        ("t,gy\n0,1\n", "no column `gx`"),
        ("t,gx,gx\n0,1,2\n", "appears twice"),
        ("time,stamp,gx\n0,1,2\n", "--columns 't:time'"),
        ("t,Gyro X (deg)\n0,1\n1,1\n", "may or may not hold increments; give --units gyro:"),
        ("t,gx (LSB)\n0,1\n", "unknown unit `LSB`; give --units gyro:"),
        ("time,gx\n0,1\n10,1\n", "steps by 10; give --units time:"),
        ("time,gx\n1.78149E+18,1\n1.78149E+18,2\n", "a spreadsheet rounded it"),
        ("time,gx\n01/02/2026 03:00:00,1\n", "with the year first"),
        ("t\tgx\n0.01\t1,234\n", "may part thousands"),
        ("t;gx\n0,01;1.234\n", "may part thousands"),
        ("title\nt,gx\n0,1\n\n1,one\n2,2\n", "line 5: gx is \"one\""),
        ("t,gx\r\n0,1\r\n1,inf\r\n", "line 3: gx is \"inf\""),
        ("t,gx\n0,1,5\n", "line 2: 3 cells"),
        ("t,gx\n0,1\n#VALUE!,2\n2,3\n", "line 3: t is \"#VALUE!\""),
        ("t,gx\n52000000000001,1\n", "--units time:ns"),
        ("t,gx,note\n0,1,\"open\n1,2,x\n", "line 2: a quote that was opened"),
        (
            "%  GPST x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m)\n2423 1.0 1 2 3 1 9 1\n",
            "out-solformat",
        ),
        ("PK\u{3}\u{4}\0", "save it as CSV"),
        (&unchecked, "turn checksums on"),
        (&endless, "runs past 65536 bytes"),
        (&wide, "line 3: more than 4096 columns"),
    ];
    for (text, wanted) in cases {
        let cause = format!("{:#}", read(text, "", "gx").unwrap_err());
        assert!(cause.contains("table.csv") && cause.contains(wanted), "{wanted}: {cause}");
    }
    for (line, wanted) in [
        ("--units gyro:g", "no unit of gyro"),
        ("--columns t,spin", "`spin` is no column"),
        ("--columns t,gx,gy", "names 3 columns, but the file has 2"),
        ("--units other.csv=time:ms", "`other.csv`, which is not among"),
    ] {
        let cause = format!("{:#}", read(CLEAN, line, "gx").unwrap_err());
        assert!(cause.contains(wanted), "{cause}");
    }
}

#[test]
fn the_imu_files_of_other_tools_give_the_same_samples() {
    let files = [
        ("euroc.csv", START_NS + 123_456_789),
        ("kalibr.csv", 52_000_000_001),
        ("xsens.txt", ((1 << 32) - 150) * 100_000),
        ("xsens-counter.txt", 655_340_000_000),
        ("xsens-dot.csv", 7_000_000_000),
        ("kf-gins-imu.txt", 97_218_000_000_000),
    ];
    for (name, start) in files {
        let samples = opened(name).read_imus(&[ImuChoice::Raw(0)]).unwrap().remove(0);
        assert_eq!(samples.len(), 4, "{name}");
        for (row, ImuSample { time, gyro, accel, mag_ut, .. }) in (0..).zip(samples) {
            assert_eq!(time.0, start + i64::from(row) * 10_000_000, "{name}");
            let row = f64::from(row);
            assert!((gyro - Vector3::new(0.01 * (row + 1.0), -0.02, 0.5)).norm() < 1e-9, "{name}");
            assert!(
                (accel.unwrap() - Vector3::new(0.25, -0.5 * row, -9.75)).norm() < 1e-9,
                "{name}"
            );
            let has_field = ["xsens.txt", "xsens-counter.txt"].contains(&name);
            assert_eq!(mag_ut, has_field.then(|| Vector3::new(20.0, 0.0, 40.0)));
        }
    }
}

#[test]
fn the_gnss_files_of_other_tools_give_the_same_fixes() {
    for name in
        ["rtklib-gpst.pos", "rtklib-utc.pos", "rtklib-week.pos", "receiver.nmea", "receiver.ubx"]
    {
        let alone = fixes(opened(name));
        assert_eq!(alone.len(), 4, "{name}");
        for (row, fix) in (0..).zip(&alone) {
            assert_eq!(fix.time.0, START_NS + i64::from(row) * 1_000_000_000, "{name}");
            let latitude = 48.5 + f64::from(row) * 1e-5;
            assert!((fix.position.latitude.to_degrees() - latitude).abs() < 1e-9, "{name}");
            assert!((fix.position.height - 520.5).abs() < 1e-9, "{name}");
            assert!((fix.velocity_ne.unwrap().x - 1.112).abs() < 1e-3, "{name}");
            assert_eq!(fix.velocity_down, (name != "receiver.nmea").then_some(-0.25), "{name}");
        }
        let paths = [fixture("kf-gins-imu.txt"), fixture(name)];
        for (line, start_s) in [("", 97_218), ("--time-scale utc-day", 10_800)] {
            let [_, gnss] = open_each([&paths[0], &paths[1]], &flags(line).unwrap()).unwrap();
            assert_eq!(fixes(gnss)[0].time.0, start_s * 1_000_000_000, "{name} {line}");
        }
    }
    for name in ["rtklib-week.pos", "kf-gins-gnss.pos"] {
        let fix = fixes(opened(name))[0];
        assert_eq!(fix.position_sd_ned, Some(Vector3::new(0.02, 0.03, 0.05)));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_gives_finite_numbers_or_an_error(
        file in any::<prop::sample::Index>(),
        changes in prop::collection::vec(
            (any::<prop::sample::Index>(), prop::sample::select(&b"\0\n\"(),;:[]%-.9eE \t\xB5\xFF"[..])),
            1..12,
        ),
    ) {
        let mut files = Vec::from_iter(fixture("").read_dir().unwrap().map(|it| it.unwrap().path()));
        files.sort();
        let mut bytes = std::fs::read(file.get(&files)).unwrap();
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
        }
        for name in ["gx", "lat_deg"] {
            let rows = read(&bytes, "", name).unwrap_or_default();
            prop_assert!(rows.iter().all(|row| row.1.is_none_or(f64::is_finite)));
        }
    }
}
