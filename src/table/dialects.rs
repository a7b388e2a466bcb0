//! The dialects of RTKLIB, Xsens, Kalibr and KF-GINS: the units and columns that their files do not
//! state.

use anyhow::{Result, ensure};

use super::header::{Column, Header};
use super::names::key;
use super::units::{Quantity, XSENS_UT, times};
use crate::calibration::median;
use crate::earth::STANDARD_GRAVITY;

/// What a file's dialect implies about its times, and what the user should be told.
#[derive(Default)]
pub struct Dialect {
    /// The column of a GPS week.
    pub week: Option<usize>,
    /// The column of a counter that wraps, and how many values the counter has.
    pub counter: Option<(usize, f64)>,
    pub notes: Vec<String>,
}

pub fn recognise(header: &mut Header) -> Result<Dialect> {
    let mut dialect = Dialect::default();
    rtklib(header, &mut dialect)?;
    xsens(header, &mut dialect);
    kalibr(header);
    Ok(dialect)
}

/// Gives a column this unit, unless the file states one.
fn state(header: &mut Header, column: usize, unit: &str) {
    if let Some(meaning) = &mut header.columns[column].meaning {
        meaning.stated.get_or_insert_with(|| unit.to_owned());
    }
}

fn rtklib(header: &mut Header, dialect: &mut Dialect) -> Result<()> {
    let is_solution = header.position("Q").is_some() && header.position("ns").is_some();
    if !is_solution || !header.own_lines.first().is_some_and(|line| line.starts_with(b"%")) {
        return Ok(());
    }
    ensure!(
        header.position("latitude(deg)").is_some(),
        "navd reads RTKLIB's positions in decimal degrees only; set out-solformat=llh and out-degform=deg"
    );
    ensure!(header.position("JST").is_none(), "its times are JST; set out-timesys=gpst or utc");
    // RTKLIB has a single heading over the two columns of the week and its seconds.
    if header.cells(0).next().is_some_and(|cell| cell.parse::<u16>().is_ok()) {
        header.columns.insert(0, Column::new("week"));
        dialect.week = Some(0);
    }
    if header.preamble.contains("/geodetic") {
        let note = "its heights are above the geoid, so the solution's will be too";
        dialect.notes.push(format!("{note}; out-height=ellipsoidal gives what navd expects"));
    }
    Ok(())
}

fn xsens(header: &mut Header, dialect: &mut Dialect) {
    /// Ticks per sample above this mean an Xsens DOT, which counts microseconds and samples at 120
    /// Hz or less. An MTi counts tenths of a millisecond, so its steps are far smaller.
    const DOT_STEP: f64 = 8000.0;
    let (ticks, packets) = (header.position("SampleTimeFine"), header.position("PacketCounter"));
    if ticks.is_none() && packets.is_none() {
        return;
    }
    let step = ticks.and_then(|column| header.usual_step(column));
    let is_dot = step.is_some_and(|step| step > DOT_STEP) && !header.preamble.contains("//");
    let rate = header.preamble.split("Update Rate:").nth(1).and_then(|it| it.lines().next());
    let rate = rate.map(|rate| rate.trim().replace(',', "."));
    let has_ticks = ticks.filter(|&column| !header.numbers(column).is_empty());
    if let Some(unused) = if has_ticks.is_some() { packets } else { ticks } {
        header.columns[unused].meaning = None;
    }
    if let Some(column) = has_ticks {
        state(header, column, if is_dot { "us" } else { "*1e-4" });
        dialect.counter = Some((column, 2f64.powi(32)));
    } else if let Some(column) = packets {
        dialect.counter = Some((column, 2f64.powi(16)));
        rate.inspect(|rate| state(header, column, rate));
    }
    for column in &mut header.columns {
        // Xsens does not give its attitude in north-east-down axes, so those columns are ignored.
        column.meaning.take_if(|it| it.quantity == Quantity::Angle);
        match &mut column.meaning {
            Some(it) if it.quantity == Quantity::Mag => it.assumed = Some(times(XSENS_UT)),
            Some(it) if is_dot && key(&column.label).starts_with("gyr") => {
                it.assumed = Quantity::Gyro.unit("deg/s");
            }
            _ => {}
        }
    }
}

fn kalibr(header: &mut Header) {
    if let [Some(time), Some(_), Some(_)] =
        ["timestamp", "omega_x", "alpha_x"].map(|label| header.position(label))
        && header.usual_step(time).is_some_and(|step| step > 1e5)
    {
        state(header, time, "ns");
    }
}

/// The columns of a file without a header, if its numbers can only be one of KF-GINS's.
pub fn kf_gins_columns(header: &Header) -> Option<&'static str> {
    if header.sample.first()?.len() != 7 {
        return None;
    }
    let step = header.usual_step(0)?;
    let [x, y, z] = [4, 5, 6].map(|column| header.numbers(column));
    let lengths = x.iter().zip(&y).zip(&z).map(|((x, y), z)| x.hypot(*y).hypot(*z));
    // At under 20 Hz, forces in g could be mistaken for velocity increments.
    if step <= 0.05 && (median(lengths) / step / STANDARD_GRAVITY - 1.0).abs() < 0.25 {
        return Some("t,gx[rad],gy[rad],gz[rad],ax[m/s],ay[m/s],az[m/s]");
    }
    let is_place = |column| {
        let values = header.numbers(column);
        values.iter().all(|it| it.abs() > 1.0 && (it - values[0]).abs() < 0.5)
    };
    let are_sigmas = [x, y, z].concat().iter().all(|&it| it > 0.0);
    (header.separator != b',' && is_place(1) && is_place(2) && are_sigmas)
        .then_some("t,lat_deg,lon_deg,height_m,sd_n,sd_e,sd_d")
}
