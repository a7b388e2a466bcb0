//! Grouping reports into epochs, and deciding when an epoch is over.

use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Kinds};
use super::merge::{self, Merger};
use super::report::{Kind, Report, TimeOfDay};
use crate::{Decoded, Reading};

const PAST_EPOCHS: usize = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Epochs {
    /// Stays after it is emitted, to take in its stragglers.
    current: Option<Gathering>,
    past: VecDeque<TimeOfDay>,
    /// Reports that may belong to the next epoch, at most one of a kind.
    early: Vec<(Report, Range<u64>)>,
    /// The line paused after the current epoch, so what has no time now leads the next one.
    paused: bool,
    without_fix: bool,
    cycle: Cycle,
    merger: Merger,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Gathering {
    time: TimeOfDay,
    first_frame: Range<u64>,
    /// At most one of a kind, in order of kind.
    reports: Vec<Report>,
    emitted: bool,
}

impl Gathering {
    fn kinds(&self) -> Kinds {
        self.reports.iter().map(|report| report.kind).collect()
    }

    fn has(&self, kind: Kind) -> bool {
        self.reports.iter().any(|report| report.kind == kind)
    }

    /// Some receivers give the same instant with fewer digits in one sentence than in another.
    fn shares_time_with(&self, report: &Report) -> bool {
        let may_be_cut = report.kind.carries_position() && !self.has(report.kind);
        report.time.is_some_and(|t| t.is_at(self.time) || may_be_cut && t.truncates_to(self.time))
    }

    fn insert(&mut self, report: Report) {
        if let Some(time) = report.time
            && report.kind.carries_position()
            && time.resolution_ns < self.time.resolution_ns
        {
            self.time = time;
        }
        // A sentence may come once for each satellite system, empty for those without a fix.
        let is_empty =
            |report: &Report| report.position.is_none() && report.two_dimensional.is_none();
        match self.reports.binary_search_by_key(&report.kind, |held| held.kind) {
            Ok(index) if is_empty(&self.reports[index]) && !is_empty(&report) => {
                self.reports[index] = report;
            }
            Ok(_) => {}
            Err(index) => self.reports.insert(index, report),
        }
    }
}

impl Epochs {
    pub(super) fn add(&mut self, report: Report, frame: Range<u64>, out: &mut Vec<Decoded>) {
        let remembered = report.clone();
        if report.kind.carries_position() {
            self.add_position(report, frame, out);
        } else {
            self.add_companion(report, frame, out);
        }
        let Some(current) = &self.current else { return };
        if let Some(position) = merge::position(&current.reports).filter(|_| !self.without_fix) {
            self.merger.remember(&remembered, current.time, position.quality);
        }
        if self.cycle.is_complete(current.time, current.kinds()) {
            self.emit(out);
        }
    }

    pub(super) fn flush(&mut self, out: &mut Vec<Decoded>) {
        self.emit(out);
        self.release_early(out);
        self.paused = true;
    }

    /// Forgets all but which epochs were emitted: another receiver may be on the port, days later.
    pub(super) fn restart(&mut self) {
        let mut past = std::mem::take(&mut self.past);
        past.extend(self.current.take().filter(|epoch| epoch.emitted).map(|epoch| epoch.time));
        *self = Self { past, ..Self::default() };
    }

    pub(super) fn lacks_geoid(&self) -> bool {
        self.merger.lacks_geoid()
    }

    fn add_position(&mut self, report: Report, frame: Range<u64>, out: &mut Vec<Decoded>) {
        self.paused = false;
        let Some(time) = report.time else {
            self.emit(out);
            self.release_early(out);
            self.without_fix = true;
            return;
        };
        let has_position = report.position.is_some();
        if let Some(current) = self.current.as_mut().filter(|c| c.shares_time_with(&report)) {
            current.insert(report);
        } else if self.past.iter().any(|past| past.is_at(time)) {
            return;
        } else {
            self.retire(out);
            let epoch =
                Gathering { time, first_frame: frame, reports: vec![report], emitted: false };
            self.begin(epoch, out);
        }
        self.without_fix &= !has_position;
    }

    fn add_companion(&mut self, report: Report, frame: Range<u64>, out: &mut Vec<Decoded>) {
        let trails = report.time.is_none() && !self.paused;
        match self.current.as_mut().filter(|current| trails || current.shares_time_with(&report)) {
            Some(current) => {
                if current.emitted || current.has(report.kind) {
                    emit_attitude(&report, frame, out);
                }
                current.insert(report);
            }
            None if trails => emit_attitude(&report, frame, out),
            None => {
                if let Some(index) =
                    self.early.iter().position(|(held, _)| held.kind == report.kind)
                {
                    let (displaced, frame) = self.early.remove(index);
                    emit_attitude(&displaced, frame, out);
                }
                self.early.push((report, frame));
            }
        }
    }

    fn begin(&mut self, mut epoch: Gathering, out: &mut Vec<Decoded>) {
        for (report, frame) in self.early.drain(..) {
            if epoch.shares_time_with(&report) {
                if frame.start < epoch.first_frame.start {
                    epoch.first_frame = frame;
                }
                epoch.insert(report);
            } else if report.time.is_none() {
                epoch.insert(report);
            } else {
                emit_attitude(&report, frame, out);
            }
        }
        self.current = Some(epoch);
    }

    fn retire(&mut self, out: &mut Vec<Decoded>) {
        self.emit(out);
        let Some(epoch) = self.current.take() else { return };
        self.without_fix |= merge::position(&epoch.reports).is_none();
        self.cycle.learn(epoch.time, epoch.kinds());
        self.past.push_back(epoch.time);
        self.past.drain(..self.past.len().saturating_sub(PAST_EPOCHS));
    }

    /// An epoch with nothing to say stays open: a later sentence may yet bring its position.
    fn emit(&mut self, out: &mut Vec<Decoded>) {
        let Some(epoch) = self.current.as_mut().filter(|epoch| !epoch.emitted) else { return };
        let reading = self.merger.reading(epoch.time, &epoch.reports);
        let attitude = match reading {
            Some(Reading::Fix(_)) => None,
            _ => merge::attitude(&epoch.reports).map(Reading::Attitude),
        };
        let Range { start, end } = epoch.first_frame;
        for reading in reading.into_iter().chain(attitude) {
            out.push(Decoded { reading, start, end });
            epoch.emitted = true;
        }
    }

    fn release_early(&mut self, out: &mut Vec<Decoded>) {
        for (report, frame) in self.early.drain(..) {
            emit_attitude(&report, frame, out);
        }
    }
}

fn emit_attitude(report: &Report, Range { start, end }: Range<u64>, out: &mut Vec<Decoded>) {
    let reading = report.attitude.map(Reading::Attitude);
    out.extend(reading.map(|reading| Decoded { reading, start, end }));
}
