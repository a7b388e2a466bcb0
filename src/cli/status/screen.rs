//! The status as text.

use std::fmt::{self, Formatter};

use serde::Serialize;

use crate::bus::{RecordingStatus, Report};
use crate::cli::text::{duration, megabytes, or_dash};
use crate::pipeline::status::{AidStatus, ClockStatus, NavigationStatus, SensorStatus, Status};
use crate::report::{rounded, wrapped};

/// An aid that has been idle for more than this many seconds is left off the screen.
const RECENT_AID_S: f64 = 10.0;

#[derive(Serialize)]
pub struct Screen(pub Report);

impl fmt::Display for Screen {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Report { status, recording } = &self.0;
        sensor_table(f, &status.sensors)?;
        writeln!(f)?;
        solution(f, status)?;
        status.special_mode_text().iter().try_for_each(|text| writeln!(f, "\n{text}"))?;
        aids(f, &status.navigation)?;
        writeln!(f)?;
        clock(f, &status.clock)?;
        calibrations(f, &status.sensors)?;
        recording_line(f, recording)?;
        problems(&self.0).iter().enumerate().try_for_each(|(index, text)| {
            write!(f, "{}{}", if index == 0 { "\n" } else { "" }, wrapped("! ", text))
        })
    }
}

/// Every problem, except those that the special mode's own lines already show.
pub fn problems(Report { status, recording }: &Report) -> Vec<String> {
    let shown = status.special_mode_text().unwrap_or_default();
    let notes = status.navigation.notes.iter().filter(|note| !shown.contains(*note)).cloned();
    let pps =
        status.clock.pps.iter().filter_map(|pps| Some(format!("pps: {}", pps.cause.as_ref()?)));
    let recording = recording.error.iter().map(|error| format!("recording: {error}"));
    recording.chain(sensor_problems(&status.sensors)).chain(notes).chain(pps).collect()
}

pub fn sensor_table(f: &mut Formatter<'_>, sensors: &[SensorStatus]) -> fmt::Result {
    let width = sensors.iter().map(|sensor| sensor.name.chars().count()).fold(6, usize::max);
    let mut row = |[name, role, state, rate, lost, bad, skew, timing]: [&str; 8]| {
        writeln!(
            f,
            "{name:width$}  {role:9}  {state:11}{rate:>8}{lost:>7}{bad:>13}{skew:>9}{timing:>10}"
        )
    };
    row(["Sensor", "Role", "State", "Rate Hz", "Lost", "Bad frames", "Skew ppm", "Timing"])?;
    for sensor in sensors {
        let bad = match sensor.bad_frames {
            0 => "0".to_owned(),
            count => format!("{count} ({:.1}%)", sensor.error_rate * 100.0),
        };
        row([
            &sensor.name,
            sensor.role.name(),
            sensor.state.label(),
            &or_dash(Some(sensor.rate_hz).filter(|&rate| rate > 0.0), |rate| format!("{rate:.1}")),
            &sensor.lost.to_string(),
            &bad,
            &or_dash(sensor.clock.skew_ppm, |ppm| format!("{ppm:+.0}")),
            &or_dash(sensor.clock.uncertainty_s, timing),
        ])?;
    }
    Ok(())
}

fn timing(seconds: f64) -> String {
    if seconds < 1e-3 {
        format!("±{:.0} us", seconds * 1e6)
    } else {
        format!("±{:.1} ms", seconds * 1e3)
    }
}

pub fn sensor_problems(sensors: &[SensorStatus]) -> impl Iterator<Item = String> {
    sensors.iter().flat_map(|sensor| {
        sensor.cause.iter().chain(&sensor.notes).map(|text| format!("{}: {text}", sensor.name))
    })
}

fn solution(f: &mut Formatter<'_>, status: &Status) -> fmt::Result {
    let it = &status.solution;
    let Some(imu) = &status.navigation.imu else {
        return writeln!(f, "Solution   none: no IMU is streaming");
    };
    write!(f, "Solution   {}, from {imu}", it.mode)?;
    status.navigation.standby.iter().try_for_each(|standby| write!(f, " ({standby} stands by)"))?;
    for sensor in &status.sensors {
        if let Some((quality, satellites)) = sensor.quality.zip(sensor.satellites) {
            let quality = serde_json::json!(quality);
            write!(
                f,
                "; {}: {}, {satellites} satellites",
                sensor.name,
                quality.as_str().unwrap_or("").replace('_', " ")
            )?;
        }
    }
    writeln!(f)?;
    let cell = |label: &str, value: Option<f64>, digits: usize, sd: Option<f64>, unit: &str| {
        let sd = sd.map_or(String::new(), |sd| format!(" ±{sd:.2}{unit}"));
        format!(
            "{label:6}{}{sd}",
            value.map_or(format!("{:>1$}", "-", digits + 4), |value| format!(
                "{value:0$.digits$}",
                digits + 5
            ))
        )
    };
    let height = it.height_m.map_or(format!("{:6}{:>11}", "height", "-"), |metres| {
        let sd = it.sd_d.map(|sd| format!(" ±{sd:.2} m"));
        format!("height{metres:10.2} m{}", sd.unwrap_or_default())
    });
    let rows = [
        [
            cell("lat", it.lat_deg, 7, it.sd_n, " m"),
            cell("north", it.vn, 2, it.sd_vn, ""),
            cell("roll", it.roll_deg, 2, it.sd_roll_deg, ""),
        ],
        [
            cell("lon", it.lon_deg, 7, it.sd_e, " m"),
            cell("east", it.ve, 2, it.sd_ve, ""),
            cell("pitch", it.pitch_deg, 2, it.sd_pitch_deg, ""),
        ],
        [
            height,
            cell("down", it.vd, 2, it.sd_vd, ""),
            cell("yaw", it.yaw_deg, 2, it.sd_yaw_deg, ""),
        ],
    ];
    let magnetic = it.yaw_deg.is_some() && it.lat_deg.is_none();
    writeln!(
        f,
        "  {:31}{:23}Attitude, deg{}",
        "Position",
        "Velocity, m/s",
        if magnetic { " (magnetic)" } else { "" }
    )?;
    for [position, velocity, attitude] in rows {
        writeln!(f, "  {position:31}{velocity:23}{attitude}")?;
    }
    let heave = it.heave_m.zip(it.sd_heave_m);
    heave.iter().try_for_each(|(up, sd)| writeln!(f, "  heave {up:10.2} m ±{sd:.2} m"))
}

fn aids(f: &mut Formatter<'_>, navigation: &NavigationStatus) -> fmt::Result {
    navigation.mounting.iter().try_for_each(|mounting| writeln!(f, "  Mounted at {mounting}"))?;
    for (label, text) in navigation.installation.facts() {
        writeln!(f, "  Estimated {label}: {text}")?;
    }
    let recent = navigation.aids.iter().filter(|(_, aid)| aid.age_s < RECENT_AID_S);
    for (index, (name, aid)) in recent.enumerate() {
        if index == 0 {
            writeln!(
                f,
                "\n{:16}{:>11}{:>11}{:7}{:>10}",
                "Aid", "Innovation", "Sigma", "", "Test ratio"
            )?;
        }
        let innovation = rounded(aid.innovation.iter().map(|it| it * it).sum::<f64>().sqrt());
        let sd = rounded(aid.variance.iter().sum::<f64>().sqrt());
        let AidStatus { unit, test_ratio, age_s, .. } = aid;
        let outcome = if aid.fused { "fused" } else { "rejected" };
        writeln!(
            f,
            "{name:16}{innovation:>11}{sd:>11} {unit:6}{test_ratio:>10.2}  {outcome} {age_s:.1} s ago"
        )?;
    }
    Ok(())
}

pub fn clock(f: &mut Formatter<'_>, clock: &ClockStatus) -> fmt::Result {
    let Some((utc, source)) = clock.utc.as_ref().zip(clock.source.as_ref()) else {
        return writeln!(f, "Time       not tied to UTC: no receiver has told the date");
    };
    write!(f, "Time       {utc} from {source}")?;
    if let Some(sd) = clock.pps.as_ref().and_then(|pps| pps.uncertainty_s) {
        write!(f, " and its pulses, {}", timing(sd))?;
    } else if let Some((latency, sd)) = clock.gnss_latency_s.zip(clock.sd_gnss_latency_s) {
        write!(f, ", whose fixes are {:.0} ±{:.0} ms late", latency * 1e3, sd * 1e3)?;
    }
    writeln!(f)
}

fn calibrations(f: &mut Formatter<'_>, sensors: &[SensorStatus]) -> fmt::Result {
    let describe = |sensor: &SensorStatus| {
        let parts: Vec<_> = sensor.calibration.iter().map(|part| part.name()).collect();
        (!parts.is_empty()).then(|| format!("{} ({})", sensor.name, parts.join(", ")))
    };
    let calibrated: Vec<_> = sensors.iter().filter_map(describe).collect();
    if calibrated.is_empty() {
        Ok(())
    } else {
        f.write_str(&wrapped("Calibrated ", &calibrated.join(", ")))
    }
}

pub fn recording_line(f: &mut Formatter<'_>, recording: &RecordingStatus) -> fmt::Result {
    if !recording.active {
        return writeln!(f, "Recording  off");
    }
    let (length, size) = (duration(recording.duration_s), megabytes(recording.bytes));
    let lost = if recording.lost == 0 {
        "nothing".to_owned()
    } else {
        format!("{} events", recording.lost)
    };
    writeln!(f, "Recording  {length}, {size}, {lost} lost")?;
    recording.path.iter().try_for_each(|path| writeln!(f, "           {path}"))
}
