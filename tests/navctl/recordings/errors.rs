//! A solution's errors against the truth, and in outages.

use super::figures::{largest, rms};
use super::run::{Run, file};
use super::table::Table;

/// The error allowed to ordinary fixes where they have to serve as the truth.
const FIX_SD_M: f64 = 1.5;

pub fn degrees_apart(a: f64, b: f64) -> f64 {
    ((a - b + 180.0).rem_euclid(360.0) - 180.0).abs()
}

/// The solution's horizontal distance from a row of the truth. A flat Earth does for an error.
pub fn distance_m(solution: &Table, truth: &Table, row: usize) -> f64 {
    let apart = |name| solution.at(name, truth["t"][row]) - truth[name][row];
    let east_m_per_deg = 111_400.0 * truth["lat_deg"][row].to_radians().cos();
    (111_100.0 * apart("lat_deg")).hypot(east_m_per_deg * apart("lon_deg"))
}

/// The error and the sigma of an angle, at each row of the truth.
pub fn angle_errors(solution: &Table, truth: &Table, name: &str) -> Vec<(f64, f64)> {
    let sd_name = format!("sd_{name}");
    let at =
        |(&t, &wanted)| (degrees_apart(solution.next(name, t), wanted), solution.next(&sd_name, t));
    truth["t"].iter().zip(&truth[name]).map(at).collect()
}

/// Outages of one length, which start so many seconds after the first fix.
pub struct Outages {
    starts_s: Vec<u32>,
    seconds: u32,
}

impl Outages {
    pub fn new(starts_s: impl IntoIterator<Item = u32>, seconds: u32) -> Self {
        Self { starts_s: starts_s.into_iter().collect(), seconds }
    }

    pub fn flag(&self) -> String {
        let spans = self.starts_s.iter().map(|start| format!("{start}:{}", self.seconds));
        format!("--withhold={}", Vec::from_iter(spans).join(","))
    }

    /// When each begins and ends, on the recording's clock.
    fn times(&self, recording: &str) -> impl Iterator<Item = (f64, f64)> {
        let first_fix = Table::read(&file(recording, "gnss.csv"))["t"][0];
        let begins = self.starts_s.iter().map(move |&start| first_fix + f64::from(start));
        begins.map(|begin| (begin, begin + f64::from(self.seconds)))
    }

    pub fn rms_at_the_ends_m(&self, recording: &str, run: &Run) -> f64 {
        let (solution, truth) = (run.solution(), Table::read(&file(recording, "truth.csv")));
        rms(self.times(recording).map(|(_, end)| {
            let apart = |row: &usize| (truth["t"][*row] - end).abs();
            let nearest = truth.rows().min_by(|a, b| apart(a).total_cmp(&apart(b))).unwrap();
            distance_m(&solution, &truth, nearest)
        }))
    }
}

/// A vehicle's horizontal error in each of its outages.
#[derive(Default)]
pub struct Drift {
    pub worst_m: Vec<f64>,
    pub end_in_sigmas: Vec<f64>,
}

impl Drift {
    /// Solves the recording once for each set of outages, so that the filter has time to recover.
    pub fn of(recording: &str, sets: &[Outages], flags: &[&str]) -> Self {
        let truth = Some(file(recording, "truth.csv")).filter(|path| path.exists());
        let (truth, truth_sd_m) = match truth.map(|path| Table::read(&path)) {
            Some(truth) if truth.has("lat_deg") => (truth, 0.0),
            _ => (Table::read(&file(recording, "gnss.csv")), FIX_SD_M),
        };
        let mut drift = Self::default();
        for outages in sets {
            let solution = Run::whole(recording, &[flags, &[&outages.flag()]].concat()).solution();
            for (begin, end) in outages.times(recording) {
                // A late receiver's next fix must not reach the last row.
                let truth = truth.during(|t| t > begin && t < end - 0.2);
                let metres = |row| distance_m(&solution, &truth, row);
                let last = truth.rows().last().unwrap();
                let [sd_n, sd_e] = ["sd_n", "sd_e"].map(|it| solution.next(it, truth["t"][last]));
                drift.worst_m.push(largest(truth.rows().map(metres)));
                drift.end_in_sigmas.push(metres(last) / sd_n.hypot(sd_e).hypot(truth_sd_m));
            }
        }
        drift
    }
}
