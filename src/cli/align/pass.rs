//! One pass of the aligner over a recording, and what is kept of it.

use anyhow::{Result, ensure};

use super::drift::DriftLog;
use super::recording::Input;
use crate::calibration::transfer::Alignment;
use crate::fusion::Solution;
use crate::fusion::transfer::{Aligner, Estimates, Settings, Status};
use crate::time::Monotonic;

/// The history for the plots is thinned by half when it reaches this many entries.
const MAX_HISTORY: usize = 1000;

pub struct Pass {
    aligner: Aligner,
    drop_master: Option<f64>,
    /// The time of the slave's first sample. `elapsed` is the seconds from that to its latest.
    start: Option<Monotonic>,
    elapsed: f64,
    /// Whether any of the master's solutions came during the slave's samples. `whole_master` is
    /// whether any had position, velocity and attitude together.
    overlap: bool,
    whole_master: bool,
    history: Vec<(f64, Estimates)>,
    history_interval: f64,
    next_entry: f64,
    drift: DriftLog,
}

impl Pass {
    pub fn new(settings: Settings, drop_master: Option<f64>) -> Self {
        Self {
            aligner: Aligner::new(settings),
            drop_master,
            start: None,
            elapsed: 0.0,
            overlap: false,
            whole_master: false,
            history: Vec::new(),
            history_interval: 0.5,
            next_entry: 0.0,
            drift: DriftLog::default(),
        }
    }

    /// Feeds one input to the aligner. A sample of the slave gives the slave's solution.
    pub fn take(&mut self, input: Input) -> Option<Solution> {
        let since_drop = self.drop_master.map(|at| self.elapsed - at).filter(|since| *since >= 0.0);
        match (input, since_drop) {
            (Input::Master(master), None) => {
                self.overlap |= self.start.is_some();
                self.whole_master |=
                    master.position.and(master.velocity_ned).and(master.body_to_ned).is_some();
                self.aligner.push_master(master);
            }
            (Input::Master(master), Some(since)) => self.drift.withhold(master, since),
            (Input::Fix(fix, antenna), None) => self.aligner.push_fix(fix, &antenna),
            (Input::Fix(..), Some(_)) => {}
            (Input::Slave(sample), _) => {
                self.elapsed = sample.time.seconds_since(*self.start.get_or_insert(sample.time));
                let solution = self.aligner.push_slave(sample);
                self.drift.follow(&solution);
                self.keep_history();
                return Some(solution);
            }
        }
        None
    }

    fn keep_history(&mut self) {
        if self.elapsed < self.next_entry {
            return;
        }
        if self.history.len() == MAX_HISTORY {
            self.history = self.history.drain(..).step_by(2).collect();
            self.history_interval *= 2.0;
        }
        self.next_entry = self.elapsed + self.history_interval;
        self.history.extend(self.aligner.status().estimates.map(|it| (self.elapsed, it)));
    }

    pub fn first_estimates(&self) -> Option<&Estimates> {
        self.history.first().map(|(_, estimates)| estimates)
    }

    pub fn finish(self, slave: Option<String>) -> Result<Alignment> {
        ensure!(
            self.overlap,
            "the master has no solution during the slave's samples; both need times on one scale"
        );
        ensure!(
            self.whole_master,
            "the master never has position, velocity and attitude together; a session needs GNSS, \
             and a file lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg"
        );
        let mut status = Status { slave, ..self.aligner.status() };
        if self.drop_master.is_some_and(|at| at < self.elapsed) && status.estimates.is_none() {
            status.reason = Some("the master was dropped too soon; drop it later".into());
        }
        let mut alignment = Alignment::new(status)?;
        (alignment.history, alignment.drift) = (self.history, self.drift.finish());
        ensure!(
            self.drop_master.is_none() || !alignment.drift.is_empty(),
            "nothing is left to compare after --drop-master; the slave's samples last {:.0} s",
            self.elapsed
        );
        Ok(alignment)
    }
}
