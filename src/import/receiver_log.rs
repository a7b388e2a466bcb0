//! A GNSS receiver's own bytes, NMEA or UBX. They are converted to the text of a table of fixes
//! as they are read, so that they serve wherever such a table does.

use std::io::{self, Cursor, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use navd_drivers::{Decoded, Decoder, Epoch, Reading};

use super::input::{Format, Input};
use super::text_table;
use crate::kinds::gnss::{self, measured_fix};
use crate::table::clock::nearest;
use crate::table::time_scale::DAY_NS;
use crate::table::{Hints, Table, Text};
use crate::time::Monotonic;

pub const FORMAT: Format = Format {
    recognises: |input| Ok(start_of(input)?.is_some()),
    open: |input| table(input).map(text_table::recording),
    is_log: false,
    offers_replay: false,
};

fn start_of(input: &mut Input) -> Result<Option<Start>> {
    Start::of(input.text_head()?).with_context(|| input.path.display().to_string())
}

pub fn table(mut input: Input) -> Result<Table> {
    let name = input.path.display().to_string();
    let dated_ns = start_of(&mut input)?.and_then(|start| start.dated_ns);
    let log = ReceiverLog::new(name.clone(), input.take_text()?, dated_ns)?;
    let text = Text::new(log).with_context(|| format!("cannot read {name}"))?;
    // The columns and units are navd's own, so the flags for those do not apply.
    let hints = Hints { time_scale: input.hints.time_scale, ..Hints::default() };
    let mut table = Table::new(&input.path, text, &hints)?;
    ensure!(table.first_ns().is_some(), "{name}: the receiver has no fix in it");
    if dated_ns.is_some() {
        table.treat_times_as_utc();
    } else {
        tracing::warn!("{name}: no date in its first sentences, so t counts from midnight UTC");
    }
    Ok(table)
}

struct ReceiverLog {
    name: String,
    source: Option<Box<dyn Read>>,
    decoder: Decoder,
    /// The latest time in nanoseconds. An epoch without a date is put on the day nearest to it.
    near_ns: Option<i64>,
    latest_fix_ns: Option<i64>,
    out_of_order: u64,
    table: Cursor<Vec<u8>>,
}

/// What the start of a log holds.
#[derive(Clone, Copy)]
struct Start {
    /// The first time that has a date, in nanoseconds since 1970.
    dated_ns: Option<i64>,
}

fn decoder() -> Result<Decoder> {
    Ok(Decoder::new("gnss", toml::Table::new())?)
}

fn dated(epoch: &Epoch) -> Option<i64> {
    i64::from(epoch.day?).checked_mul(DAY_NS)?.checked_add(epoch.time_of_day_ns)
}

impl Start {
    /// `None` if these are not a receiver's bytes; an error if they are, but cannot be used.
    fn of(head: &[u8]) -> Result<Option<Self>> {
        if memchr::memchr2(b'$', 0xB5, head).is_none() {
            return Ok(None);
        }
        let (mut decoder, mut decoded) = (decoder()?, Vec::new());
        decoder.push(head, &mut decoded);
        decoder.flush(&mut decoded);
        let dated_ns = decoded.iter().find_map(|it| match &it.reading {
            Reading::Fix(fix) => dated(&fix.epoch),
            Reading::Time(epoch) => dated(epoch),
            _ => None,
        });
        let counts = decoder.counts();
        // Sentences count only at the start of a line, because a table may quote one in a comment.
        let is_unusable = counts.frames == 0 && head.windows(2).any(|pair| pair == b"\n$");
        if let Some(note) = decoder.notes().pop().filter(|_| is_unusable) {
            bail!(note);
        }
        let is_log = counts.frames > 2 || counts.frames > 0 && counts.skipped_bytes < 100;
        Ok(is_log.then_some(Self { dated_ns }))
    }
}

impl ReceiverLog {
    fn new(name: String, log: Text, dated_ns: Option<i64>) -> Result<Self> {
        Ok(Self {
            name,
            source: Some(Box::new(log.into_reader())),
            decoder: decoder()?,
            near_ns: dated_ns,
            latest_fix_ns: None,
            out_of_order: 0,
            table: Cursor::new(gnss::HEADER.into()),
        })
    }

    fn write(&mut self, decoded: &[Decoded], out: &mut impl Write) -> io::Result<()> {
        for Decoded { reading, .. } in decoded {
            let Reading::Fix(fix) = reading else { continue };
            let of_day = fix.epoch.time_of_day_ns;
            let undated = self.near_ns.map_or(of_day, |near| nearest(of_day, DAY_NS, near));
            let time = dated(&fix.epoch).unwrap_or(undated);
            if self.latest_fix_ns.is_some_and(|latest| time <= latest) {
                self.out_of_order += 1;
                continue;
            }
            (self.near_ns, self.latest_fix_ns) = (Some(time), Some(time));
            gnss::write_row(out, time, &measured_fix(Monotonic(time), fix))?;
        }
        Ok(())
    }
}

impl Read for ReceiverLog {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.table.read(buffer)?;
            let Some(source) = self.source.as_mut().filter(|_| count == 0 && !buffer.is_empty())
            else {
                return Ok(count);
            };
            let (mut bytes, mut decoded, mut rows) = ([0; 4096], Vec::new(), Vec::new());
            match source.read(&mut bytes)? {
                0 => {
                    self.decoder.flush(&mut decoded);
                    self.source = None;
                }
                count => self.decoder.push(&bytes[..count], &mut decoded),
            }
            self.write(&decoded, &mut rows)?;
            self.table = Cursor::new(rows);
        }
    }
}

impl Drop for ReceiverLog {
    fn drop(&mut self) {
        let (name, damaged, late) =
            (&self.name, self.decoder.counts().bad_frames, self.out_of_order);
        if damaged + late > 0 {
            tracing::warn!(
                "{name}: left out {damaged} damaged frames and {late} fixes out of order"
            );
        }
    }
}
