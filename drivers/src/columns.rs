//! The options of a home-made board, and how they turn a row of cells into a sample.

use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::driver::STANDARD_GRAVITY;
use crate::framed::{ABSURD_C, ABSURD_M_S2, ABSURD_RAD_S, ABSURD_UT};
use crate::odometer::Odometer;
use crate::options::{self, OptionsError};
use crate::scalar::{self, PRESSURE_UNITS, SPEED_UNITS, Scalar};
use crate::{Array, Counter, Imu, Measures, Reading, Timing};

/// Rounded data-sheet scales put the last count a little short of the nominal range.
const CLIPPING_SHARE: f64 = 0.995;
const MAX_CHANNELS: usize = 64;
const ONE_KIND: &str = "a sensor is one of an IMU, a speed, ticks and a pressure; name the other \
                        cells \"_\", and read them as another sensor on the same port";

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case", remote = "Self")]
enum Column {
    Gx,
    Gy,
    Gz,
    Ax,
    Ay,
    Az,
    Mx,
    My,
    Mz,
    TemperatureC,
    Speed,
    Ticks,
    Pressure,
    TimeUs,
    TimeMs,
    TimeS,
    Count,
    #[serde(rename = "_")]
    Ignored,
    /// `a1`, `a2` and so on.
    #[serde(skip)]
    Channel(usize),
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        match name.strip_prefix('a').and_then(|number| number.parse().ok()) {
            Some(number) => Ok(Self::Channel(number)),
            None => Self::deserialize(name.into_deserializer()),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    columns: Option<Vec<Column>>,
    counter_bits: Option<u32>,
    gyro_unit: Option<String>,
    accel_unit: Option<String>,
    mag_unit: Option<String>,
    gyro_scale: Option<f64>,
    accel_scale: Option<f64>,
    mag_scale: Option<f64>,
    speed_unit: Option<String>,
    speed_scale: Option<f64>,
    pressure_unit: Option<String>,
    pressure_scale: Option<f64>,
    metres_per_tick: Option<f64>,
    tick_bits: Option<u32>,
    gyro_range_deg_s: Option<f64>,
    accel_range_g: Option<f64>,
    axes: Axes,
    mag_axes: Option<Axes>,
    rate_hz: Option<f64>,
    filter_delay_ms: f64,
}

const GYRO_UNITS: &[(&str, f64)] = &[("rad/s", 1.0), ("deg/s", std::f64::consts::PI / 180.0)];
const ACCEL_UNITS: &[(&str, f64)] =
    &[("m/s2", 1.0), ("m/s^2", 1.0), ("g", STANDARD_GRAVITY), ("mg", STANDARD_GRAVITY * 1e-3)];
const MAG_UNITS: &[(&str, f64)] = &[("uT", 1.0), ("nT", 1e-3), ("gauss", 100.0), ("mgauss", 0.1)];

/// Printed or binary.
pub(crate) trait Cell {
    fn number(&self) -> Option<f64>;

    /// With every digit, if it is an integer.
    fn whole(&self) -> Option<i128>;

    fn is_blank(&self) -> bool {
        false
    }
}

impl Cell for &str {
    fn number(&self) -> Option<f64> {
        self.parse().ok()
    }

    fn whole(&self) -> Option<i128> {
        self.parse().ok()
    }

    fn is_blank(&self) -> bool {
        self.is_empty()
    }
}

/// Why a row with the right number of cells is no sample.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum BadCell {
    NotANumber,
    Absurd,
}

/// Three columns that make a vector.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Triad {
    cells: [usize; 3],
    scale: f64,
    axes: Axes,
    range: Option<f64>,
}

/// Single-axis accelerometers.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Channels {
    cells: Vec<usize>,
    scale: f64,
    range: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Sensors {
    Imu {
        gyro: Triad,
        accel: Option<Box<Triad>>,
        mag: Option<Box<Triad>>,
    },
    Array(Channels),
    /// With its cell.
    Scalar(usize, Scalar),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct CounterColumn {
    cell: usize,
    /// Binary places kept of the printed number. Being binary, they leave its wrap a power of two.
    fraction_bits: u32,
    counter: Counter,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Format {
    pub cell_count: usize,
    sensors: Sensors,
    temperature: Option<usize>,
    counter: Option<CounterColumn>,
    rate_hz: Option<f64>,
    filter_delay_s: f64,
}

impl Format {
    pub(crate) fn new(options: toml::Table) -> Result<Self, OptionsError> {
        use Column::*;
        let given: Options = options::parse(options)?;
        let columns = given.columns.as_deref().unwrap_or(&[Gx, Gy, Gz, Ax, Ay, Az]);
        let repeats = |(i, column)| column != &Ignored && columns[..i].contains(column);
        if let Some(index) = columns.iter().enumerate().position(repeats) {
            return Err(bad_columns(&format!("column {} repeats an earlier one", index + 1)));
        }
        let positive = |key, value: Option<f64>| {
            value.map(|value| options::within(key, value, 1e-3..=1e6)).transpose()
        };
        let triad = |wanted, scale, axes, range| -> Result<_, OptionsError> {
            Ok(triad_cells(columns, wanted)?.map(|cells| Triad { cells, scale, axes, range }))
        };
        let gyro = triad(
            [Gx, Gy, Gz],
            scale("gyro", given.gyro_unit.as_deref(), given.gyro_scale, GYRO_UNITS)?,
            given.axes,
            positive("gyro_range_deg_s", given.gyro_range_deg_s)?.map(f64::to_radians),
        )?;
        let accel_scale =
            scale("accel", given.accel_unit.as_deref(), given.accel_scale, ACCEL_UNITS)?;
        let accel_range =
            positive("accel_range_g", given.accel_range_g)?.map(|g| g * STANDARD_GRAVITY);
        let accel = triad([Ax, Ay, Az], accel_scale, given.axes, accel_range)?;
        let mag = triad(
            [Mx, My, Mz],
            scale("mag", given.mag_unit.as_deref(), given.mag_scale, MAG_UNITS)?,
            given.mag_axes.unwrap_or(given.axes),
            None,
        )?;
        let counter = CounterColumn::find(columns, given.counter_bits)?;
        let has_time = counter.as_ref().is_some_and(|it| it.counter.tick_s.is_some());
        let mut scalar = scalar_of(columns, &given, has_time)?;
        let sensors = match (channel_cells(columns)?, gyro) {
            (cells, gyro) if scalar.is_some() => {
                let is_alone =
                    cells.is_empty() && gyro.is_none() && accel.is_none() && mag.is_none();
                scalar.take().filter(|_| is_alone).ok_or_else(|| bad_columns(ONE_KIND))?
            }
            (cells, Some(gyro)) if cells.is_empty() => {
                Sensors::Imu { gyro, accel: accel.map(Box::new), mag: mag.map(Box::new) }
            }
            (cells, None) if cells.is_empty() => {
                return Err(bad_columns(
                    "gx, gy and gz are required, or an array's a1, a2 and so on, or one of speed, \
                     ticks and pressure",
                ));
            }
            (cells, None) if accel.is_none() && mag.is_none() => {
                Sensors::Array(Channels { cells, scale: accel_scale, range: accel_range })
            }
            _ => return Err(bad_columns("an array has no triads; name their cells \"_\"")),
        };
        Ok(Self {
            cell_count: columns.len(),
            sensors,
            temperature: cell_of(columns, TemperatureC),
            counter,
            rate_hz: positive("rate_hz", given.rate_hz)?,
            filter_delay_s: options::filter_delay_s(given.filter_delay_ms)?,
        })
    }

    pub(crate) fn timing(&self) -> Timing {
        Timing {
            counter: self.counter.as_ref().map(|column| column.counter),
            rate_hz: self.rate_hz,
            filter_delay_s: self.filter_delay_s,
            has_other_frames: false,
        }
    }

    pub(crate) fn measures(&self) -> Measures {
        match &self.sensors {
            Sensors::Imu { .. } => Measures::Inertial,
            Sensors::Array(channels) => Measures::Forces(channels.cells.len()),
            Sensors::Scalar(_, scalar) => scalar.measures(),
        }
    }

    /// What to do if rows keep giving no reading, for a board that gives one number.
    pub(crate) fn scalar_remedy(&self) -> Option<&'static str> {
        if let Sensors::Scalar(_, scalar) = &self.sensors { Some(scalar.remedy()) } else { None }
    }

    /// Rows are missing.
    pub(crate) fn interrupt(&mut self) {
        if let Sensors::Scalar(_, scalar) = &mut self.sensors {
            scalar.interrupt();
        }
    }

    /// There must be `cell_count` cells. A good row gives no reading if its one number is left
    /// empty, or while ticks are being gathered.
    pub(crate) fn sample(&mut self, cells: &[impl Cell]) -> Result<Option<Reading>, BadCell> {
        let timing = self.timing();
        let counter = self.counter.as_ref().map(|column| column.read(cells)).transpose();
        let (gyros, accels, mag) = match &mut self.sensors {
            Sensors::Scalar(cell, scalar) => {
                return read_scalar(scalar, &cells[*cell], counter?, timing);
            }
            Sensors::Imu { gyro, accel, mag } => (&*gyro, accel.as_deref(), mag.as_deref()),
            Sensors::Array(channels) => {
                let forces = channels.read(cells)?;
                let array = Array { forces, counter: counter?, after_gap: false };
                return Ok(Some(Reading::Array(array)));
            }
        };
        let gyro = gyros.read(cells, ABSURD_RAD_S)?;
        let accel = accels.map(|triad| triad.read(cells, ABSURD_M_S2)).transpose()?;
        // Boards leave a slow magnetometer's cells empty, or zero, when it has nothing to say.
        let mag = mag.filter(|mag| mag.cells.iter().any(|&i| !cells[i].is_blank()));
        let mag_ut = mag.map(|triad| triad.read(cells, ABSURD_UT)).transpose()?;
        Ok(Some(Reading::Imu(Imu {
            gyro,
            accel,
            mag_ut: mag_ut.filter(|field| *field != [0.0; 3]),
            temperature_c: self
                .temperature
                .map(|i| number(&cells[i], 1.0, ABSURD_C))
                .transpose()?,
            counter: counter?,
            clipped: gyros.clips(gyro)
                || accels.zip(accel).is_some_and(|(triad, accel)| triad.clips(accel)),
            after_gap: false,
        })))
    }
}

impl Channels {
    /// A dead channel costs only itself, while most of them give numbers.
    fn read(&self, cells: &[impl Cell]) -> Result<Vec<Option<f64>>, BadCell> {
        let forces = self.cells.iter().map(|&i| number(&cells[i], self.scale, ABSURD_M_S2));
        if let Some(fault) = forces.clone().filter_map(Result::err).nth(self.cells.len() / 2) {
            return Err(fault);
        }
        let limit = self.range.map_or(f64::INFINITY, |range| CLIPPING_SHARE * range);
        Ok(forces.map(|force| force.ok().filter(|force| force.abs() < limit)).collect())
    }
}

impl Triad {
    fn read(&self, cells: &[impl Cell], absurd: f64) -> Result<[f64; 3], BadCell> {
        let [x, y, z] = self.cells.map(|i| number(&cells[i], self.scale, absurd));
        Ok(self.axes.apply([x?, y?, z?]))
    }

    fn clips(&self, vector: [f64; 3]) -> bool {
        self.range.is_some_and(|range| vector.iter().any(|v| v.abs() >= CLIPPING_SHARE * range))
    }
}

impl CounterColumn {
    /// A time is preferred to a sample count.
    fn find(columns: &[Column], bits: Option<u32>) -> Result<Option<Self>, OptionsError> {
        let times =
            [(Column::TimeUs, 1e-6, 0), (Column::TimeMs, 1e-3, 10), (Column::TimeS, 1.0, 20)];
        let mut times = times.into_iter().filter_map(|(column, unit_s, fraction_bits)| {
            let tick_s = unit_s / f64::from(1 << fraction_bits);
            Some((cell_of(columns, column)?, Some(tick_s), fraction_bits))
        });
        let found = times.next().or(cell_of(columns, Column::Count).map(|cell| (cell, None, 0)));
        if times.next().is_some() {
            return Err(bad_columns("keep one time column and name the others \"_\""));
        }
        let Some((cell, tick_s, fraction_bits)) = found else {
            let unused =
                || OptionsError::bad_value("counter_bits", "no column is a time or a count");
            return bits.map_or(Ok(None), |_| Err(unused()));
        };
        let bits = bits.unwrap_or(32);
        options::within("counter_bits", bits.into(), 1.0..=64.0)?;
        let counter = Counter { bits: (bits + fraction_bits).min(64), tick_s };
        Ok(Some(Self { cell, fraction_bits, counter }))
    }

    /// A counter that was printed as a signed number wraps to the same value.
    fn read(&self, cells: &[impl Cell]) -> Result<u64, BadCell> {
        let cell = &cells[self.cell];
        let value = number(cell, 1.0, u64::MAX as f64)?;
        let ticks = match cell.whole() {
            Some(whole) => whole << self.fraction_bits,
            None => (value * f64::from(1 << self.fraction_bits)).round() as i128,
        };
        Ok(ticks.rem_euclid(1 << self.counter.bits) as u64)
    }
}

/// The sensor, if the columns name a speed, ticks or a pressure.
fn scalar_of(
    columns: &[Column],
    given: &Options,
    has_time: bool,
) -> Result<Option<Sensors>, OptionsError> {
    let speed = scale("speed", given.speed_unit.as_deref(), given.speed_scale, SPEED_UNITS)?;
    let pressure =
        scale("pressure", given.pressure_unit.as_deref(), given.pressure_scale, PRESSURE_UNITS)?;
    let cells = [Column::Speed, Column::Pressure, Column::Ticks].map(|it| cell_of(columns, it));
    Ok(Some(match cells {
        [None, None, None] => return Ok(None),
        [Some(cell), None, None] => Sensors::Scalar(cell, Scalar::Speed(speed)),
        [None, Some(cell), None] => Sensors::Scalar(cell, Scalar::Pressure(pressure)),
        [None, None, Some(_)] if !has_time && given.rate_hz.is_none() => {
            return Err(bad_columns("ticks need a time column, or else `rate_hz`"));
        }
        [None, None, Some(cell)] => {
            let missing = || OptionsError::bad_value("metres_per_tick", "ticks need it");
            let metres = given.metres_per_tick.ok_or_else(missing)?;
            options::within("metres_per_tick", metres, 1e-9..=10.0)?;
            let bits = given.tick_bits.unwrap_or(32);
            options::within("tick_bits", bits.into(), 2.0..=64.0)?;
            Sensors::Scalar(cell, Scalar::Ticks(Odometer::new(metres, bits), None))
        }
        _ => return Err(bad_columns(ONE_KIND)),
    }))
}

fn read_scalar(
    scalar: &mut Scalar,
    cell: &impl Cell,
    counter: Option<u64>,
    timing: Timing,
) -> Result<Option<Reading>, BadCell> {
    let reading = match scalar {
        // A board leaves a slow sensor's cell empty when it has nothing new to say.
        Scalar::Speed(_) | Scalar::Pressure(_) if cell.is_blank() => return Ok(None),
        Scalar::Speed(scale) => scalar::speed(number(cell, *scale, f64::MAX)?),
        Scalar::Pressure(scale) => scalar::pressure(number(cell, *scale, f64::MAX)?),
        Scalar::Ticks(odometer, before) => {
            let count = cell.whole().ok_or(BadCell::NotANumber)? as i64;
            let counters = std::mem::replace(before, counter).zip(counter);
            let speed = odometer.follow(count, scalar::seconds_between(counters, timing));
            return Ok(speed.map(Reading::Speed));
        }
    };
    reading.map(Some).ok_or(BadCell::Absurd)
}

fn number(cell: &impl Cell, scale: f64, absurd: f64) -> Result<f64, BadCell> {
    let value = cell.number().filter(|value| value.is_finite());
    let scaled = value.ok_or(BadCell::NotANumber)? * scale;
    if scaled.abs() <= absurd { Ok(scaled) } else { Err(BadCell::Absurd) }
}

fn cell_of(columns: &[Column], wanted: Column) -> Option<usize> {
    columns.iter().position(|&column| column == wanted)
}

fn triad_cells(
    columns: &[Column],
    wanted: [Column; 3],
) -> Result<Option<[usize; 3]>, OptionsError> {
    match wanted.map(|column| cell_of(columns, column)) {
        [Some(x), Some(y), Some(z)] => Ok(Some([x, y, z])),
        [None, None, None] => Ok(None),
        _ => Err(bad_columns(&format!("give all of {wanted:?} or none").to_lowercase())),
    }
}

fn channel_cells(columns: &[Column]) -> Result<Vec<usize>, OptionsError> {
    let count = columns.iter().filter(|column| matches!(column, Column::Channel(_))).count();
    let cells: Option<_> = (1..=count).map(|it| cell_of(columns, Column::Channel(it))).collect();
    cells.filter(|_| count <= MAX_CHANNELS).ok_or_else(|| {
        bad_columns(&format!(
            "number an array's channels from a1 with none left out, up to a{MAX_CHANNELS}"
        ))
    })
}

/// What a printed 1 is in the first of `units`.
fn scale(
    sensor: &str,
    unit: Option<&str>,
    per_count: Option<f64>,
    units: &[(&str, f64)],
) -> Result<f64, OptionsError> {
    let per_count =
        options::within(&format!("{sensor}_scale"), per_count.unwrap_or(1.0), 1e-12..=1e6)?;
    let Some(unit) = unit else { return Ok(per_count) };
    let size = units.iter().find(|(name, _)| *name == unit).map(|(_, size)| size * per_count);
    size.ok_or_else(|| {
        let names: Vec<_> = units.iter().map(|(name, _)| name).collect();
        OptionsError::bad_value(
            &format!("{sensor}_unit"),
            format!("{unit:?} is not one of {names:?}"),
        )
    })
}

fn bad_columns(problem: &str) -> OptionsError {
    OptionsError::bad_value("columns", problem)
}
