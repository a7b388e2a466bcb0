//! `navctl solve`.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nalgebra::Vector3;
use serde::Serialize;

use crate::fusion::{FixCounts, Mode, Navigator, Settings, Solution};
use crate::measurement::GnssFix;
use crate::session::csv_input::{GnssCsv, ImuCsv};
use crate::session::output::write_whole;
use crate::session::solution_csv::SolutionCsv;
use crate::time::Monotonic;

const MAX_LEVER_METRES: f64 = 1000.0;
/// How often the navigator is asked for its notes, in the recording's time.
const NOTE_SECONDS: f64 = 0.5;

#[derive(clap::Args)]
pub struct Args {
    /// IMU samples: t,gx,gy,gz,ax,ay,az[,mx,my,mz]
    #[arg(long, value_name = "CSV")]
    imu: PathBuf,
    /// GNSS fixes: t,lat_deg,lon_deg,height_m[,vn,ve,vd][,sd_n,sd_e,sd_d][,sd_vn,sd_ve,sd_vd]
    #[arg(long, value_name = "CSV")]
    gnss: Option<PathBuf>,
    /// Where to write the solution, a row per IMU sample
    #[arg(short, long, value_name = "OUT.csv")]
    output: PathBuf,
    /// From the IMU to the antenna, in metres along the IMU's axes
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_lever)]
    lever: Option<Vector3<f64>>,
}

fn parse_lever(text: &str) -> Result<Vector3<f64>, String> {
    let metres = |cell: &str| cell.trim().parse().ok().filter(|m: &f64| m.abs() < MAX_LEVER_METRES);
    match text.split(',').map(metres).collect::<Vec<_>>()[..] {
        [Some(x), Some(y), Some(z)] => Ok(Vector3::new(x, y, z)),
        _ => Err("give three lengths in metres, such as 0.2,0,-1.1".to_owned()),
    }
}

pub fn run(args: Args, printer: super::Printer) -> Result<()> {
    let settings = Settings { lever: args.lever.unwrap_or_default(), ..Settings::default() };
    let inputs: Vec<&Path> =
        [Some(&*args.imu), args.gnss.as_deref()].into_iter().flatten().collect();
    let summary = write_whole(&args.output, &inputs, |output| solve_csv(&args, settings, output))?;
    printer.print(&summary)
}

fn solve_csv(args: &Args, settings: Settings, output: impl Write) -> Result<Summary> {
    let imu_name = args.imu.display();
    let cannot_write = || format!("cannot write {}", args.output.display());
    let mut imu = ImuCsv::open(&args.imu)?;
    let mut fixes = args.gnss.as_deref().map(Fixes::open).transpose()?;
    let mut csv = SolutionCsv::new(output).with_context(cannot_write)?;
    let mut navigator = Navigator::new(settings);
    let mut summary = Summary::default();
    let (mut span, mut has_accel) = (None, false);

    while let Some(sample) = imu.read()? {
        span.get_or_insert((sample.time, sample.time)).1 = sample.time;
        has_accel |= sample.accel.is_some();
        if let Some(fixes) = &mut fixes {
            fixes.feed(&mut navigator, sample.time)?;
        }
        let solution = navigator.push_imu(&sample);
        csv.write(solution.gnss_time.0, &solution).with_context(cannot_write)?;
        summary.add(&solution, || navigator.notes());
    }

    let Some(span) = span else { bail!("{imu_name}: no samples below the header") };
    ensure!(
        has_accel,
        "{imu_name}: no accelerometer readings; navigation needs the columns ax,ay,az"
    );
    if let Some(fixes) = fixes {
        fixes.check_overlap(&args.imu, span)?;
    }
    summary.finish(navigator.fix_counts()).with_context(|| imu_name.to_string())
}

/// A GNSS file, read in step with the IMU's.
struct Fixes<'a> {
    path: &'a Path,
    csv: GnssCsv,
    next: Option<GnssFix>,
    /// Of the fixes read so far.
    span: (Monotonic, Monotonic),
}

impl<'a> Fixes<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let mut csv = GnssCsv::open(path)?;
        let first = csv
            .read()?
            .with_context(|| format!("{}: no fixes below the header", path.display()))?;
        Ok(Self { path, csv, next: Some(first), span: (first.time, first.time) })
    }

    fn feed(&mut self, navigator: &mut Navigator, until: Monotonic) -> Result<()> {
        while let Some(fix) = self.next.take_if(|fix| fix.time <= until) {
            navigator.push_fix(&fix);
            self.span.1 = fix.time;
            self.next = self.csv.read()?;
        }
        Ok(())
    }

    fn check_overlap(mut self, imu: &Path, (start, end): (Monotonic, Monotonic)) -> Result<()> {
        if self.span.0 <= end && self.span.1 >= start {
            return Ok(());
        }
        while let Some(fix) = self.csv.read()? {
            self.span.1 = fix.time;
        }
        bail!(
            "the files do not overlap: t runs from {:.3} to {:.3} in {}, and from {:.3} to {:.3} in {}; \
             put both on one time scale, in seconds",
            start.seconds(),
            end.seconds(),
            imu.display(),
            self.span.0.seconds(),
            self.span.1.seconds(),
            self.path.display(),
        )
    }
}

/// What a run came to, whatever its input.
#[derive(Default, Serialize)]
struct Summary {
    rows: u64,
    span_s: f64,
    /// In the order of their first appearance.
    modes: Vec<TimeInMode>,
    fixes: FixCounts,
    latency_s: Option<f64>,
    latency_sd_s: Option<f64>,
    notes: Vec<Note>,
    #[serde(skip)]
    latest: Option<Monotonic>,
    #[serde(skip)]
    seconds_since_notes: f64,
}

#[derive(Serialize)]
struct TimeInMode {
    mode: &'static str,
    seconds: f64,
}

/// A problem, and for about how long it was present.
#[derive(Serialize)]
struct Note {
    text: String,
    seconds: f64,
}

impl Summary {
    fn add(&mut self, solution: &Solution, notes: impl FnOnce() -> Vec<String>) {
        let before = self.latest.replace(solution.time).unwrap_or(solution.time);
        let (mode, seconds) = (solution.mode.name(), solution.time.seconds_since(before));
        self.rows += 1;
        self.span_s += seconds;
        match self.modes.iter_mut().find(|entry| entry.mode == mode) {
            Some(entry) => entry.seconds += seconds,
            None => self.modes.push(TimeInMode { mode, seconds }),
        }
        if let Some((latency, sd)) = solution.gnss_latency {
            (self.latency_s, self.latency_sd_s) = (Some(latency), Some(sd));
        }
        self.seconds_since_notes += seconds;
        if self.seconds_since_notes >= NOTE_SECONDS {
            let seconds = std::mem::take(&mut self.seconds_since_notes);
            for text in notes() {
                match self.notes.iter_mut().find(|note| note.text == text) {
                    Some(note) => note.seconds += seconds,
                    None => self.notes.push(Note { text, seconds }),
                }
            }
        }
    }

    /// Fails if nothing was ever known.
    fn finish(self, fixes: FixCounts) -> Result<Self> {
        if self.modes.iter().all(|entry| entry.mode == Mode::Levelling.name()) {
            let cause =
                self.notes.first().map_or("it takes half a second of samples", |note| &note.text);
            bail!("could not find which way is down: {cause}");
        }
        Ok(Self { fixes, ..self })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{:<12}{} over {:.1} s", "rows", self.rows, self.span_s)?;
        for TimeInMode { mode, seconds } in &self.modes {
            writeln!(f, "{mode:<12}{seconds:.1} s")?;
        }
        if self.fixes != FixCounts::default() {
            let FixCounts { fused, rejected, unused } = self.fixes;
            writeln!(f, "{:<12}{fused} fused, {rejected} rejected, {unused} unused", "fixes")?;
            match self.latency_s.zip(self.latency_sd_s) {
                Some((latency, sd)) => {
                    writeln!(f, "{:<12}{:.1} ± {:.1} ms", "latency", latency * 1e3, sd * 1e3)?;
                }
                None => writeln!(f, "{:<12}not shown by this motion", "latency")?,
            }
        }
        self.notes.iter().try_for_each(|Note { text, seconds }| {
            writeln!(f, "{:<12}for {seconds:.1} s, {text}", "note")
        })
    }
}
