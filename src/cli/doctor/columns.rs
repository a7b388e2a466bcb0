//! Guesses what the columns of a board at rest are, from how its numbers behave.

use crate::earth::STANDARD_GRAVITY;

/// Nothing is guessed from fewer rows than this.
const LEAST_ROWS: usize = 5;
/// What gravity reads in each unit, and the keys that say so. Counts are of a 16-bit chip.
const GRAVITIES: [(f64, &str); 7] = [
    (STANDARD_GRAVITY, ""),
    (1.0, "accel_unit = \"g\"\n"),
    (1000.0, "accel_unit = \"mg\"\n"),
    (2048.0, "accel_unit = \"g\"\naccel_scale = 0.00048828125\n"),
    (4096.0, "accel_unit = \"g\"\naccel_scale = 0.000244140625\n"),
    (8192.0, "accel_unit = \"g\"\naccel_scale = 0.0001220703125\n"),
    (16384.0, "accel_unit = \"g\"\naccel_scale = 0.00006103515625\n"),
];
/// A resting gyro's bias and noise stay below this many rad/s, so larger readings must be in
/// another unit.
const RESTING_RAD_S: f64 = 0.15;

/// Guesses the options of the `lines` driver, as TOML. The bytes took `seconds` to come.
pub fn guess(bytes: &[u8], seconds: f64) -> Option<String> {
    let rows = rows(bytes);
    let width = rows.get(rows.len() / 2)?.len();
    let rows: Vec<_> = rows.into_iter().filter(|row| row.len() == width).collect();
    if rows.len() < LEAST_ROWS {
        return None;
    }
    let mut names = vec!["_"; width];
    let mut clocks = (0..width).filter_map(|column| Some((column, clock(&rows, column, seconds)?)));
    if let Some((column, name)) = clocks.next() {
        names[column] = name;
    }
    let size = |first: usize| {
        let norm =
            |row: &Vec<f64>| row[first..first + 3].iter().map(|it| it * it).sum::<f64>().sqrt();
        rows.iter().map(norm).sum::<f64>() / rows.len() as f64
    };
    // Triads usually follow one another from the first column after the clock.
    let start = usize::from(names[0] != "_");
    let triads: Vec<_> = (start..width.checked_sub(2)?)
        .step_by(3)
        .filter(|&it| names[it..it + 3] == ["_"; 3])
        .collect();
    let misfits = triads.iter().flat_map(|&it| {
        GRAVITIES.map(|(gravity, keys)| ((size(it) / gravity).ln().abs(), it, keys))
    });
    let accel =
        misfits.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|it| it.0 < 0.15 && triads.len() > 1);
    let others = triads.iter().filter(|&&it| accel.is_none_or(|(_, accel, _)| accel != it));
    let gyro = *others.min_by(|a, b| size(**a).total_cmp(&size(**b)))?;
    names[gyro..gyro + 3].copy_from_slice(&["gx", "gy", "gz"]);
    accel.inspect(|&(_, it, _)| names[it..it + 3].copy_from_slice(&["ax", "ay", "az"]));

    let is_whole = rows.iter().all(|row| row[gyro..gyro + 3].iter().all(|it| it.fract() == 0.0));
    let gyro_keys = match size(gyro) {
        rate if is_whole && rate > 0.0 => {
            "gyro_unit = \"deg/s\"\ngyro_scale = 0.00763 # per count: check it against the chip's range\n"
        }
        ..RESTING_RAD_S => "gyro_unit = \"rad/s\" # or \"deg/s\": rest cannot tell\n",
        _ => "gyro_unit = \"deg/s\" # or \"rad/s\", if it was moving\n",
    };
    let accel_keys = accel.map_or("", |(.., keys)| keys);
    Some(format!("columns = {names:?} # a guess\n{accel_keys}{gyro_keys}"))
}

/// Each line's numbers, without labels such as `ax=`. A cell that is not a number is NaN.
fn rows(bytes: &[u8]) -> Vec<Vec<f64>> {
    let text = String::from_utf8_lossy(bytes);
    let cells = |line: &str| {
        let words =
            line.split([',', ';', ' ', '\t']).filter_map(|word| word.rsplit([':', '=']).next());
        words
            .filter(|it| !it.is_empty())
            .map(|it| it.parse().unwrap_or(f64::NAN))
            .collect::<Vec<f64>>()
    };
    let rows = text.split(['\r', '\n']).skip(1).map(cells);
    rows.filter(|row| row.iter().filter(|it| it.is_finite()).count() >= 3).collect()
}

/// If this column rises steadily it is a clock, and its name in `columns` is returned.
fn clock(rows: &[Vec<f64>], column: usize, seconds: f64) -> Option<&'static str> {
    let mut steps: Vec<f64> = rows.windows(2).map(|it| it[1][column] - it[0][column]).collect();
    steps.sort_by(f64::total_cmp);
    // The smallest step may be negative, from a wrap or a line that was cut short, so the next one
    // is tested.
    let step = Some(steps[steps.len() / 2]).filter(|_| steps[1] > 0.0)?;
    let per_second = step * rows.len() as f64 / seconds;
    let units = [("time_us", 1e6), ("time_ms", 1e3), ("time_s", 1.0)];
    let unit = units.into_iter().find(|(_, ticks)| (0.5..2.0).contains(&(per_second / ticks)));
    unit.map(|(name, _)| name).or((step == 1.0).then_some("count"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clocks_triads_and_units_are_found() {
        let guessed = |line: fn(u32) -> String| {
            guess((0..100).map(|it| line(it) + "\r\n").collect::<String>().as_bytes(), 1.0)
        };
        let options =
            guessed(|it| format!("{} 0.01 -0.02 0.99 0.4 1.2 -0.7 25.5", 10 * it)).unwrap();
        assert!(
            options
                .starts_with(r#"columns = ["time_ms", "ax", "ay", "az", "gx", "gy", "gz", "_"]"#)
        );
        assert!(options.contains("accel_unit = \"g\"\ngyro_unit = \"deg/s\""), "{options}");
        let options =
            guessed(|it| format!("gx=12,gy=-40,gz=7,ax=100,ay=-90,az=16200,n={it}")).unwrap();
        assert!(
            options.contains(r#""az", "count"]"#) && options.contains("0.00006103515625"),
            "{options}"
        );
        assert_eq!(guessed(|it| format!("login: {it}")), None);
    }
}
