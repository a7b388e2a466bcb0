//! `navctl track`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use super::printer::Printer;
use crate::export::map_track::{MapFormat, MapTrack};
use crate::export::whole_file::{cannot_write, write_whole};
use crate::import;
use crate::table::TableFlags;

#[derive(clap::Args)]
pub struct Args {
    /// A solution, or any file of t,lat_deg,lon_deg[,height_m]
    #[arg(value_name = "CSV")]
    input: PathBuf,
    /// Where to write it: a name that ends in .gpx or .kml
    #[arg(short, long, value_name = "OUT", value_parser = map_file)]
    output: (PathBuf, MapFormat),
    #[command(flatten)]
    tables: TableFlags,
}

fn map_file(name: &str) -> Result<(PathBuf, MapFormat), &'static str> {
    let format = MapFormat::of(name.as_ref()).ok_or("the name must end in .gpx or .kml")?;
    Ok((name.into(), format))
}

pub fn run(args: Args, printer: Printer) -> Result<()> {
    let Args { input, output: (path, format), tables } = args;
    let [mut recording] = import::open_each([&input], &tables)?;
    let mut poses = recording.poses()?;
    let points = write_whole(&path, &[&input], |output| {
        let mut track =
            MapTrack::new(output, format, &input).with_context(|| cannot_write(&path))?;
        while let Some(pose) = poses.read()? {
            if let Some(position) = pose.position {
                track.write(pose.time, &position.value).with_context(|| cannot_write(&path))?;
            }
        }
        track.finish().with_context(|| input.display().to_string())
    })?;
    let path = path.display().to_string();
    printer.print_as(
        &json!({ "points": points, "path": path }),
        &format!("Wrote {points} points to {path}"),
    )
}
