//! `navctl decode`.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use chrono::NaiveDate;
use navd_drivers::{Decoded, Decoder, Epoch, Fix, Imu, Measures, Reading};
use serde_json::{Map, Value, json};

use crate::time::NANOS_PER_SECOND;

/// If a frame is refused more often than once in this many bytes, the bytes are a receiver's.
/// Foreign bytes would not look like frames so often.
const BYTES_PER_REFUSED_FRAME: u64 = 500;

#[derive(clap::Args)]
pub struct Args {
    /// The driver that reads the bytes
    #[arg(long, value_name = "NAME", value_parser = Decoder::names().to_vec())]
    driver: String,
    /// What each cell holds, for the lines driver [default: gx,gy,gz,ax,ay,az]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    columns: Vec<String>,
    /// A driver option as in the config file, such as accel_unit=g or axes=y,x,-z; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = setting)]
    settings: Vec<(String, toml::Value)>,
    /// Bytes as the device sent them; - is standard input
    file: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let mut options: toml::Table = args.settings.into_iter().collect();
    if !args.columns.is_empty() {
        options.insert("columns".into(), args.columns.into());
    }
    let mut decoder = Decoder::new(&args.driver, options)?;
    let name = args.file.display().to_string();
    let input: Box<dyn Read> = match name.as_str() {
        "-" => Box::new(io::stdin()),
        _ => Box::new(File::open(&args.file).with_context(|| format!("cannot open {name}"))?),
    };
    let bytes = stream(&mut decoder, input, &name, BufWriter::new(io::stdout().lock()))?;

    let (counts, notes) = (decoder.counts(), decoder.notes());
    let receiver_was_refused = decoder.measures() == Measures::Position
        && counts.bad_frames > bytes / BYTES_PER_REFUSED_FRAME;
    if counts.frames == 0 && !receiver_was_refused {
        let cause = match notes.first() {
            _ if bytes == 0 => "the file is empty",
            Some(note) => note,
            None => "it is too short, is from another device, or was read at the wrong baud rate",
        };
        bail!("{name}: the {} driver finds no frames: {cause}", args.driver);
    }
    for note in notes {
        tracing::warn!("{name}: {note}");
    }
    Ok(writeln!(
        io::stderr(),
        "{} frames, {} bad frames, {} of {bytes} bytes skipped",
        counts.frames,
        counts.bad_frames,
        counts.skipped_bytes
    )?)
}

/// Parses `KEY=VALUE`. A value that is not TOML is a list of words if it has commas, and otherwise
/// one word.
fn setting(text: &str) -> Result<(String, toml::Value), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    let value = value.trim();
    let value = value.parse().unwrap_or_else(|_| {
        if value.contains(',') {
            value.split(',').map(str::trim).collect::<Vec<_>>().into()
        } else {
            value.into()
        }
    });
    Ok((key.trim().into(), value))
}

/// Decodes the input to JSON lines, and returns the number of bytes read.
fn stream(
    decoder: &mut Decoder,
    mut input: impl Read,
    name: &str,
    mut output: impl Write,
) -> Result<u64> {
    let (mut buffer, mut readings, mut total) = ([0; 16384], Vec::new(), 0);
    loop {
        let length = match input.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            result => result.with_context(|| format!("cannot read {name}"))?,
        };
        total += length as u64;
        match length {
            0 => decoder.flush(&mut readings),
            _ => decoder.push(&buffer[..length], &mut readings),
        }
        for decoded in readings.drain(..) {
            writeln!(output, "{}", row(&decoded)?)?;
        }
        output.flush()?;
        if length == 0 {
            return Ok(total);
        }
    }
}

/// One flat object, without the members that the device did not send.
fn row(decoded: &Decoded) -> Result<Value> {
    let parts = match &decoded.reading {
        Reading::Imu(imu) => vec![imu_members(imu)],
        Reading::Fix(fix) => vec![epoch_members(fix.epoch), fix_members(fix), json!(fix.attitude)],
        Reading::Time(epoch) => vec![epoch_members(*epoch), json!({"kind": "time"})],
        other => vec![serde_json::to_value(other)?],
    };
    let mut row = Map::from_iter([("offset".into(), decoded.start.into())]);
    for part in parts {
        if let Value::Object(members) = part {
            row.extend(members.into_iter().filter(|(_, value)| !value.is_null()));
        }
    }
    Ok(row.into())
}

fn components<const N: usize>(vector: Option<[f64; N]>) -> [Option<f64>; N] {
    vector.map_or([None; N], |vector| vector.map(Some))
}

fn imu_members(imu: &Imu) -> Value {
    let [gx, gy, gz] = imu.gyro;
    let ([ax, ay, az], [mx, my, mz]) = (components(imu.accel), components(imu.mag_ut));
    json!({
        "kind": "imu",
        "gx": gx, "gy": gy, "gz": gz, "ax": ax, "ay": ay, "az": az, "mx": mx, "my": my, "mz": mz,
        "temperature_c": imu.temperature_c,
        "counter": imu.counter,
        "clipped": imu.clipped,
        "after_gap": imu.after_gap,
    })
}

fn fix_members(fix: &Fix) -> Value {
    let ([sd_n, sd_e, sd_d], [vn, ve]) = (fix.position_sd, components(fix.velocity_ne));
    let sd = |component: Option<f64>| component.and(fix.velocity_sd);
    json!({
        "kind": "fix",
        "lat_deg": fix.lat_deg, "lon_deg": fix.lon_deg, "height_m": fix.height_m,
        "sd_n": sd_n, "sd_e": sd_e, "sd_d": fix.height_m.map(|_| sd_d),
        "vn": vn, "ve": ve, "vd": fix.velocity_down,
        "sd_vn": sd(vn), "sd_ve": sd(ve), "sd_vd": sd(fix.velocity_down),
        "quality": fix.quality,
        "satellites": fix.satellites,
    })
}

fn epoch_members(epoch: Epoch) -> Value {
    json!({"utc": iso_utc(epoch), "time_of_day_s": epoch.time_of_day_ns as f64 / 1e9})
}

fn iso_utc(epoch: Epoch) -> Option<String> {
    let date = NaiveDate::from_epoch_days(epoch.day?)?;
    let seconds = epoch.time_of_day_ns / NANOS_PER_SECOND;
    // A leap second is the 61st of the day's last minute.
    let minutes = (seconds / 60).min(24 * 60 - 1);
    let (hour, minute, second) = (minutes / 60, minutes % 60, seconds - 60 * minutes);
    let digits = format!("{:09}", epoch.time_of_day_ns % NANOS_PER_SECOND);
    let fraction = digits.trim_end_matches('0');
    Some(format!("{date}T{hour:02}:{minute:02}:{second:02}.{fraction:0<3}Z"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(driver: &str, settings: &[&str], bytes: &[u8]) -> Vec<Value> {
        let options = settings.iter().map(|text| setting(text).unwrap()).collect();
        let mut output = Vec::new();
        stream(&mut Decoder::new(driver, options).unwrap(), bytes, "test", &mut output).unwrap();
        serde_json::Deserializer::from_slice(&output).into_iter().map(Result::unwrap).collect()
    }

    fn sentence(body: &str) -> String {
        format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
    }

    fn run_on(driver: &str, bytes: &[u8]) -> Result<()> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let file = file.path().into();
        run(Args { driver: driver.into(), columns: vec![], settings: vec![], file })
    }

    #[test]
    fn settings_may_be_numbers_words_or_lists() {
        let settings = ["accel_unit=g", "accel_scale=0.5", "axes=y,x,-z"];
        let rows = rows("lines", &settings, b"\n1 2 3 0 0 2\n");
        assert_eq!(rows[0]["kind"], "imu");
        assert_eq!((&rows[0]["gx"], &rows[0]["az"]), (&json!(2.0), &json!(-9.80665)));
        assert!(rows[0].get("mx").is_none());
    }

    #[test]
    fn a_fix_is_flat_and_shows_a_leap_second() {
        let bytes = sentence("GPRMC,235960.50,A,1030.0,S,02015.0,E,0.0,,311216,,,A")
            + &sentence("GPHDT,12.5,T");
        let [row] = &rows("gnss", &[], bytes.as_bytes())[..] else { panic!("expected one row") };
        assert_eq!(row["utc"], "2016-12-31T23:59:60.500Z");
        assert_eq!((&row["kind"], &row["lat_deg"]), (&json!("fix"), &json!(-10.5)));
        assert_eq!((&row["yaw_deg"], &row["vn"]), (&json!(12.5), &json!(0.0)));
    }

    #[test]
    fn a_file_without_frames_fails_with_the_likely_cause() {
        let error = |driver, bytes: &[u8]| run_on(driver, bytes).unwrap_err().to_string();
        assert!(error("gnss", b"").contains("empty"));
        assert!(error("gnss", &[0xE0; 4000]).contains("baud"));
        assert!(error("lines", &b"1,2,3,4\n".repeat(9)).contains("4 cells"));
    }

    #[test]
    fn sentences_without_checksums_are_only_a_warning() {
        assert!(run_on("gnss", &b"$GPZDA,010203,04,05,2020,,\r\n".repeat(5)).is_ok());
    }
}
