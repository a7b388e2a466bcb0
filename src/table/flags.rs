//! The flags that say what a header cannot.

use std::path::Path;

use anyhow::{Result, ensure};

use super::names::{Meaning, Spelling, meaning};
use super::time_scale::TimeScale;
use super::units::Quantity;
use crate::program::wrong_usage;

const HEADING: &str = "Reading tables";

/// How to read a command's tables.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct TableFlags {
    /// Name the columns in their order, as in t,_,gx,gy,-gz; or by their headers, as in t:Clock,gx:Rate1
    #[arg(help_heading = HEADING)]
    #[arg(long, value_name = "[FILE=]LIST", allow_hyphen_values = true, value_parser = parse_columns)]
    columns: Vec<ForFile<Named>>,
    /// State units, as in time:ms,gyro:deg/s,accel:g
    #[arg(help_heading = HEADING)]
    #[arg(long, value_name = "[FILE=]LIST", value_parser = parse_units)]
    units: Vec<ForFile<(Quantity, String)>>,
    /// The scale to put dated times on [default: that of the other file's t, or else utc]
    #[arg(long, value_name = "SCALE", help_heading = HEADING)]
    time_scale: Option<TimeScale>,
}

#[derive(Clone, Debug)]
struct ForFile<T> {
    file: Option<String>,
    items: Vec<T>,
}

/// An item of `--columns`.
#[derive(Clone, Debug)]
pub struct Named {
    /// What the column holds. `None` means that it is ignored.
    pub meaning: Option<Meaning>,
    /// The heading that picks the column. If `None`, the item's place in the list picks it.
    pub header: Option<String>,
}

/// What the flags say of one file.
#[derive(Default)]
pub struct Hints {
    pub columns: Vec<Named>,
    /// Each quantity's unit, and whether that overrules a unit that the file states.
    pub units: Vec<(Quantity, String, bool)>,
    pub time_scale: Option<TimeScale>,
}

fn parse_list<T>(
    text: &str,
    item: impl Fn(&str) -> Result<T, String>,
) -> Result<ForFile<T>, String> {
    let (file, list) = text.rsplit_once('=').map_or((None, text), |(a, b)| (Some(a.into()), b));
    Ok(ForFile { file, items: list.split(',').map(str::trim).map(item).collect::<Result<_, _>>()? })
}

fn parse_columns(text: &str) -> Result<ForFile<Named>, String> {
    let list = parse_list(text, |item| {
        let (name, header) =
            item.split_once(':').map_or((item, None), |(a, b)| (a, Some(b.into())));
        if ["", "_"].contains(&name) {
            return Ok(Named { meaning: None, header });
        }
        let found = meaning(name.trim_start_matches('-')).ok_or_else(|| {
            format!(
                "`{name}` is no column that navd reads; use names such as t, gx and lat_deg, or _"
            )
        })?;
        if found.stated.is_some() {
            found.unit().map_err(|cause| format!("`{name}` {cause}"))?;
        }
        let is_negated = found.is_negated != name.starts_with('-');
        Ok(Named {
            meaning: Some(Meaning { spelling: Spelling::Flag, is_negated, ..found }),
            header,
        })
    })?;
    let by_header = list.items.iter().filter(|it| it.header.is_some()).count();
    match by_header == 0 || by_header == list.items.len() {
        true => Ok(list),
        false => Err("name the columns either in their order, or each as NAME:HEADER".into()),
    }
}

fn parse_units(text: &str) -> Result<ForFile<(Quantity, String)>, String> {
    parse_list(text, |item| {
        let (name, unit) =
            item.split_once(':').ok_or("write each as KIND:UNIT, as in gyro:deg/s")?;
        let kinds = Quantity::NAMED.map(|(name, _)| name).join(", ");
        let found = Quantity::NAMED.into_iter().find(|(it, _)| *it == name);
        let (_, quantity) = found.ok_or_else(|| format!("`{name}` is none of {kinds}"))?;
        quantity.unit(unit).map(|_| (quantity, unit.to_owned())).ok_or_else(|| {
            format!("`{unit}` is no unit of {name}; use {}, or *FACTOR", quantity.usual_units())
        })
    })
}

impl TableFlags {
    /// Fails if any table flag was given. A command calls this when its input is not a table.
    pub fn refuse(&self) -> Result<()> {
        match self.columns.is_empty() && self.units.is_empty() && self.time_scale.is_none() {
            true => Ok(()),
            false => Err(wrong_usage("--columns, --units and --time-scale apply to tables only")),
        }
    }

    /// Shares the flags out among the files of one command.
    pub fn hints(&self, paths: &[&Path]) -> Result<Vec<Hints>> {
        if paths.len() > 1 && self.columns.iter().any(|list| list.file.is_none()) {
            return Err(wrong_usage(
                "there are two tables; say which, as in --columns imu.csv=LIST",
            ));
        }
        let files =
            self.columns.iter().map(|it| &it.file).chain(self.units.iter().map(|it| &it.file));
        for file in files.flatten() {
            let is_read = paths.iter().any(|path| path.ends_with(file));
            ensure!(is_read, "a flag names `{file}`, which is not among the tables to read");
        }
        let mut all = Vec::new();
        for path in paths {
            let applies = |file: &Option<String>| file.as_ref().is_none_or(|it| path.ends_with(it));
            let mut hints = Hints { time_scale: self.time_scale, ..Hints::default() };
            for list in self.columns.iter().filter(|it| applies(&it.file)) {
                hints.columns.extend(list.items.iter().cloned());
            }
            for list in self.units.iter().filter(|it| applies(&it.file)) {
                let overrules = paths.len() == 1 || list.file.is_some();
                hints.units.extend(list.items.iter().map(|(a, b)| (*a, b.clone(), overrules)));
            }
            all.push(hints);
        }
        Ok(all)
    }
}
