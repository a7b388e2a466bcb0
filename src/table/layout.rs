//! What a table's columns and times are, from its header, its first rows and the flags.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::clock;
use super::clock::{Clock, Form};
use super::dialects;
use super::dialects::Dialect;
use super::flags::Hints;
use super::header::{Column, Header};
use super::names::{Meaning, Spelling, key};
use super::number;
use super::number::Mark;
use super::time_scale::FirstDate;
use super::units::Quantity;
use crate::calibration::median;

const NAME_THEM: &str = "name the columns with --columns, as in t,gx,gy,gz,ax,ay,az";
/// Unix times from 2001 to 2100.
const RECENT_S: std::ops::Range<f64> = 1e9..4.1e9;

pub struct Layout {
    pub columns: Vec<Column>,
    pub clock: Clock,
    pub first_ns: Option<i64>,
    pub first_date: Option<FirstDate>,
    pub usual_interval_s: Option<f64>,
    /// How many decimals the last column has, if all the sampled rows agree. A last line with fewer
    /// is cut short.
    pub last_decimals: Option<usize>,
    /// What the user should know of how the file was read.
    pub notes: Vec<String>,
}

impl Layout {
    pub fn new(header: &mut Header, hints: &Hints) -> Result<Self> {
        let mut dialect = dialects::recognise(header)?;
        let meanings = header.columns.iter_mut().filter_map(|it| it.meaning.as_mut());
        meanings.for_each(Meaning::doubt_increments);
        name_columns(header, hints, &mut dialect.notes)?;
        for meaning in header.columns.iter_mut().filter_map(|it| it.meaning.as_mut()) {
            for (_, unit, overrules) in hints.units.iter().filter(|it| it.0 == meaning.quantity) {
                let is_stated = meaning.stated.is_some() || meaning.name.ends_with("_deg");
                if *overrules || !is_stated || meaning.unit().is_err() {
                    meaning.stated = Some(unit.clone());
                }
            }
        }
        let clock = clock(header, &mut dialect)?;
        let time = |row: &Vec<String>| clock.read(|at| row.get(at).map_or(&[], |it| it.as_bytes()));
        let times = Vec::from_iter(header.sample.iter().filter_map(|row| time(row).ok()));
        let steps = times.windows(2).map(|pair| pair[1].saturating_sub(pair[0]) as f64 * 1e-9);
        let (usual_interval_s, first_ns) =
            ((times.len() > 1).then(|| median(steps)), times.first().copied());
        let Column { label, meaning } = &header.columns[clock.column];
        ensure!(
            usual_interval_s != Some(0.0)
                || meaning.as_ref().is_some_and(|it| it.spelling == Spelling::Own),
            "most rows repeat the `{label}` of the row before: it is too coarse, or a spreadsheet \
             rounded it; choose another with --columns t:HEADER"
        );
        let is_gps = key(label) == "gpst";
        let last = Vec::from_iter(header.cells(header.columns.len() - 1).map(str::as_bytes));
        // The last sampled row is left out, because it may be the line that is cut short.
        let whole = &last[..last.len().saturating_sub(1)];
        let decimals = whole.first().and_then(|it| number::decimals(it));
        Ok(Self {
            first_date: first_ns
                .filter(|_| clock.is_dated())
                .map(|nanos| FirstDate { nanos, is_gps }),
            last_decimals: decimals.filter(|_| {
                whole.len() > 3 && whole.iter().all(|it| number::decimals(it) == decimals)
            }),
            columns: std::mem::take(&mut header.columns),
            notes: dialect.notes,
            clock,
            first_ns,
            usual_interval_s,
        })
    }
}

/// The column that best matches one of navd's names. It is an error if two match equally well.
pub fn find<'a>(columns: &'a [Column], name: &str) -> Result<Option<(usize, &'a Meaning)>> {
    let meanings =
        columns.iter().enumerate().filter_map(|(at, it)| Some((at, it.meaning.as_ref()?)));
    let mut found = Vec::from_iter(meanings.filter(|(_, it)| it.name == name));
    found.sort_by_key(|(_, it)| it.spelling);
    if let [(first, one), (second, other), ..] = found[..]
        && one.spelling == other.spelling
    {
        let (first, second) = (&columns[first].label, &columns[second].label);
        ensure!(first != second, "the column `{name}` appears twice; remove or rename one");
        bail!(
            "both `{first}` and `{second}` could be {name}; choose, as in --columns '{name}:{first}'"
        );
    }
    Ok(found.first().copied())
}

pub fn missing(columns: &[Column], name: &str) -> anyhow::Error {
    let labels = Vec::from_iter(columns.iter().map(|it| it.label.as_str())).join(",");
    let labels: String = labels.chars().filter(|it| !it.is_control()).take(200).collect();
    anyhow!("no column `{name}` in the header `{labels}`")
}

fn name_columns(header: &mut Header, hints: &Hints, notes: &mut Vec<String>) -> Result<()> {
    let in_order = Vec::from_iter(hints.columns.iter().filter(|it| it.header.is_none()));
    if header.columns.is_empty() && in_order.is_empty() {
        let names =
            dialects::kf_gins_columns(header).with_context(|| format!("no header; {NAME_THEM}"))?;
        notes.push(format!("no header; read as KF-GINS has it, which is --columns '{names}'"));
        header.columns = names.split(',').map(Column::new).collect();
    } else if header.columns.is_empty() {
        let width = header.sample.first().and_then(|row| row.iter().rposition(|it| !it.is_empty()));
        header.columns = (0..=width.unwrap_or(0)).map(|_| Column::new("")).collect();
    }
    let (named, width) = (in_order.len(), header.columns.len());
    ensure!(named <= width, "--columns names {named} columns, but the file has {width}");
    for (index, column) in header.columns.iter_mut().enumerate().filter(|_| named > 0) {
        rename(column, in_order.get(index).and_then(|it| it.meaning.clone()));
    }
    for (label, named) in hints.columns.iter().filter_map(|it| Some((it.header.as_ref()?, it))) {
        let without_unit =
            |it: &Column| it.label.split(['(', '[']).next().map(key) == Some(key(label));
        let index = header.position(label).or_else(|| header.columns.iter().position(without_unit));
        let index = index.ok_or_else(|| missing(&header.columns, label))?;
        rename(&mut header.columns[index], named.meaning.clone());
    }
    Ok(())
}

/// Gives a column the meaning that a flag names. A unit in the header still holds, unless the flag
/// states another.
fn rename(column: &mut Column, mut meaning: Option<Meaning>) {
    if let Some(meaning) = &mut meaning {
        let old = column.meaning.take().filter(|it| it.quantity == meaning.quantity);
        let bracketed = column.label.split(['(', ')', '[', ']']).nth(1).map(str::to_owned);
        meaning.stated = meaning.stated.take().or(old.and_then(|it| it.stated)).or(bracketed);
        if column.label.is_empty() {
            column.label = meaning.name.clone();
        }
    }
    column.meaning = meaning;
}

fn clock(header: &Header, dialect: &mut Dialect) -> Result<Clock> {
    let (column, meaning) = find(&header.columns, "t")?
        .ok_or_else(|| anyhow!("{}; {NAME_THEM}", missing(&header.columns, "t")))?;
    let known = (0..header.columns.len()).filter(|&it| header.columns[it].meaning.is_some());
    let mark = Mark::of(known.flat_map(|column| header.cells(column)), header.separator);
    let (label, first) = (&header.columns[column].label, header.cells(column).next());
    let date = find(&header.columns, "date").ok().flatten().map(|(column, _)| column);
    let (form, first_part) = match first {
        _ if dialect.week.is_some() => (Form::Week, dialect.week),
        Some(cell) if clock::date(cell).is_some() => (Form::Date, None),
        Some(cell) if clock::time_of_day(cell).is_some() => {
            (if date.is_some() { Form::Date } else { Form::TimeOfDay }, date)
        }
        Some(cell) if cell.contains(':') => bail!(
            "`{label}` is {:?}; write times as ISO 8601 does, with the year first and with seconds",
            clock::shown(cell)
        ),
        _ if meaning.stated.is_some() => {
            (Form::Count(meaning.unit().map_err(|it| anyhow!("`{label}` {it}"))?.scale), None)
        }
        _ => (Form::Count(unstated_unit(header, column, meaning, &mut dialect.notes)?), None),
    };
    let period_ns = match (form, dialect.counter) {
        (Form::Count(unit), Some((at, values))) if at == column => {
            Some(crate::time::nanos(unit * values).max(1))
        }
        _ => None,
    };
    Ok(Clock { form, column, first_part, mark, period_ns })
}

/// The seconds per unit of a time column that states no unit. That is 1, unless the numbers can
/// only be Unix times in a finer unit.
fn unstated_unit(
    header: &Header,
    column: usize,
    meaning: &Meaning,
    notes: &mut Vec<String>,
) -> Result<f64> {
    let (counts, step) = (header.numbers(column), header.usual_step(column).unwrap_or(0.0));
    let first = counts.first().copied().unwrap_or(0.0);
    let is_unix =
        |unit: &f64| RECENT_S.contains(&(first * unit)) && (step * unit <= 2.0 || *unit == 1e-9);
    if let Some(unit) = [1e-3, 1e-6, 1e-9].into_iter().find(is_unix) {
        return Ok(unit);
    }
    let mut meanings = header.columns.iter().filter_map(|it| it.meaning.as_ref());
    let is_inertial = meanings.any(|it| [Quantity::Gyro, Quantity::Accel].contains(&it.quantity));
    let is_own = meaning.spelling == Spelling::Own;
    let longest_s = if is_inertial && !is_own {
        0.99
    } else if is_inertial {
        1.5
    } else {
        30.0
    };
    if step > longest_s {
        let label = &header.columns[column].label;
        let doubt = format!(
            "`{label}` states no unit, and steps by {step:.0}; \
             give --units time:s, ms, us or ns, or a counter's rate, as in time:100Hz"
        );
        ensure!(is_own, doubt);
        notes.extend(is_inertial.then(|| format!("{doubt}; it is taken as seconds")));
    }
    Ok(1.0)
}
