//! Any board that prints a line of numbers for each sample.

#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::columns::{BadCell, Format};
use crate::driver::Driver;
use crate::framed::MANY_BARREN_FRAMES;
use crate::window::Window;
use crate::{Counts, Decoded, Link, Measures, OptionsError, Reading, Timing};

const LONGEST_LINE: usize = 1024;
const LINES_BEFORE_COMPLAINT: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lines {
    format: Format,
    window: Window,
    /// The start of the present line was missed or thrown away. Its tail may well parse.
    mid_line: bool,
    lost_samples: bool,
    last_mag_ut: Option<[f64; 3]>,
    /// The latest fault since a good line, and how often it has come in a row.
    fault_run: Option<(Fault, u32)>,
    /// A fault that kept coming. It stands until a good line, so that its note does not flicker.
    lasting_fault: Option<Fault>,
    /// How many good lines in a row have given no reading.
    barren_lines: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Fault {
    CellCount(usize),
    Cell(BadCell),
}

impl Lines {
    /// The window holds a line and the first byte of its end.
    fn end_line(&mut self, out: &mut Vec<Decoded>) {
        if std::mem::take(&mut self.mid_line) {
            return self.window.skip_all();
        }
        let length = self.window.bytes().len();
        if length == 1 {
            return self.window.skip_line_end();
        }
        let text = String::from_utf8_lossy(self.window.bytes());
        let mut cells = cells(&text);
        // Many boards print a separator after the last number too.
        if cells.len() != self.format.cell_count {
            cells.pop_if(|last| last.is_empty());
        }
        let sample = if cells.len() == self.format.cell_count {
            self.format.sample(&cells).map_err(Fault::Cell)
        } else {
            Err(Fault::CellCount(cells.len()))
        };
        let least_numbers = if self.format.scalar_remedy().is_some() { 1 } else { 3 };
        match sample {
            Ok(reading) => out.extend(self.accept(reading, length)),
            Err(_) if is_prose(&cells, least_numbers) => {
                // It may have been a garbled count of ticks.
                self.format.interrupt();
                self.window.skip_all();
            }
            Err(fault) => self.refuse(fault),
        }
    }

    fn accept(&mut self, reading: Option<Reading>, length: usize) -> Option<Decoded> {
        let after_gap = std::mem::take(&mut self.lost_samples) && self.window.counts().frames > 0;
        (self.fault_run, self.lasting_fault) = (None, None);
        let span = self.window.accept(length);
        self.barren_lines = if reading.is_some() { 0 } else { self.barren_lines.saturating_add(1) };
        let mut reading = reading?;
        reading.follow(after_gap, &mut self.last_mag_ut);
        Some(Decoded { reading, start: span.start, end: span.end })
    }

    fn refuse(&mut self, fault: Fault) {
        self.window.count_bad_frame();
        self.window.skip_all();
        self.format.interrupt();
        // A counter tells exactly how many.
        self.lost_samples |= self.format.timing().counter.is_none();
        let run = match self.fault_run {
            Some((last, run)) if last == fault => run.saturating_add(1),
            _ => 1,
        };
        self.fault_run = Some((fault, run));
        if run >= LINES_BEFORE_COMPLAINT {
            self.lasting_fault = Some(fault);
        }
    }
}

/// Splits a line, dropping labels such as `ax:` and `ax=`. Only commas and semicolons can
/// enclose an empty cell.
fn cells(line: &str) -> Vec<&str> {
    let mut cells = Vec::new();
    for piece in line.split([',', ';']) {
        let before = cells.len();
        let unlabelled = piece.split_whitespace().filter_map(|word| word.rsplit([':', '=']).next());
        cells.extend(unlabelled.filter(|cell| !cell.is_empty()));
        if cells.len() == before {
            cells.push("");
        }
    }
    cells
}

/// A banner, a heading or a message, as against a damaged row of numbers.
fn is_prose(cells: &[&str], least_numbers: usize) -> bool {
    let numbers = cells.iter().filter(|cell| cell.parse::<f64>().is_ok()).count();
    numbers < least_numbers || 2 * numbers < cells.len()
}

impl Driver for Lines {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        Ok(Self {
            format: Format::new(options)?,
            window: Window::default(),
            mid_line: true,
            lost_samples: false,
            last_mag_ut: None,
            fault_run: None,
            lasting_fault: None,
            barren_lines: 0,
        })
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            if matches!(byte, b'\r' | b'\n') {
                self.end_line(out);
            } else if self.window.bytes().len() >= LONGEST_LINE {
                self.window.skip_all();
                self.format.interrupt();
                (self.mid_line, self.lost_samples) = (true, true);
            }
        }
    }

    fn restart(&mut self) {
        self.format.interrupt();
        self.window.skip_all();
        (self.mid_line, self.lost_samples) = (true, true);
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn timing(&self) -> Timing {
        self.format.timing()
    }

    fn notes(&self) -> Vec<String> {
        let is_barren = matches!(self.lasting_fault, Some(Fault::Cell(_)))
            || self.barren_lines >= MANY_BARREN_FRAMES;
        if let Some(remedy) = self.format.scalar_remedy().filter(|_| is_barren) {
            return vec![remedy.into()];
        }
        let note = match self.lasting_fault {
            Some(Fault::CellCount(found)) => format!(
                "lines have {found} cells but `columns` names {}: list every cell, with \"_\" for \
                 those to skip",
                self.format.cell_count
            ),
            Some(Fault::Cell(BadCell::NotANumber)) => {
                "a cell is not a finite number: check the board's sensor, and `columns`".into()
            }
            Some(Fault::Cell(BadCell::Absurd)) => {
                "values are too large to be real: check the order of `columns`, and give raw \
                 counts a `gyro_scale`, `accel_scale` or `mag_scale`"
                    .into()
            }
            None => return Vec::new(),
        };
        vec![note]
    }

    fn measures(&self) -> Measures {
        self.format.measures()
    }

    fn link(&self) -> Link {
        Link::Serial { default_baud: 115_200, handshake: None }
    }
}
