//! Navigation on an accelerometer array's file and a GNSS file.

use std::io::Write;

use anyhow::{Result, bail, ensure};

use super::from_csv::Fixes;
use super::sink::Sink;
use crate::fusion::gyro_free::{Navigator, Settings};
use crate::fusion::{Diagnostics, FixCounts};
use crate::session::array_csv::ArrayCsv;
use crate::session::table::Table;

pub fn solve(
    [array, gnss]: [Table; 2],
    settings: Settings,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let path = &array.path().to_owned();
    let (mut array, mut fixes) = (ArrayCsv::new(array)?, Fixes::new(gnss)?);
    let (name, found, wanted) = (path.display(), array.channels(), settings.geometry.channels());
    ensure!(
        found == wanted,
        "{name} has the channels a1 to a{found}, but [array] describes {wanted}; make them agree"
    );
    let (mut navigator, mut span) = (Navigator::new(settings), None);
    while let Some(sample) = array.read()? {
        span.get_or_insert((sample.time, sample.time)).1 = sample.time;
        while let Some(fix) = fixes.pop_due(sample.time)? {
            if sink.add_fix(&fix) {
                navigator.push_fix(&fix);
            }
        }
        let solution = navigator.push_sample(&sample);
        sink.add(solution.gnss_time.0, &solution, &navigator)?;
    }
    let Some(span) = span else { bail!("{name}: no samples below the header") };
    fixes.check_overlap(path, span)?;
    Ok(navigator.fix_counts())
}
