//! A GNSS receiver's own bytes, NMEA or UBX, as the text of a table of fixes.

use std::io::{self, Cursor, Read, Write};

use anyhow::{Result, bail};
use navd_drivers::{Decoded, Decoder, Epoch, Reading};

use super::clock::nearest;
use super::text::Text;
use super::time_scale::DAY_NS;
use crate::pipeline::measured_fix;
use crate::session::measurement_csv::{GNSS_HEADER, write_fix};
use crate::time::Monotonic;

pub struct ReceiverLog {
    name: String,
    source: Option<Box<dyn Read>>,
    decoder: Decoder,
    /// The latest time, which gives its day to an epoch without one.
    near_ns: Option<i64>,
    latest_fix_ns: Option<i64>,
    out_of_order: u64,
    table: Cursor<Vec<u8>>,
}

/// What the start of a log holds.
#[derive(Clone, Copy)]
pub struct Start {
    /// The first time with a date.
    pub dated_ns: Option<i64>,
}

fn decoder() -> Result<Decoder> {
    Ok(Decoder::new("gnss", toml::Table::new())?)
}

fn dated(epoch: &Epoch) -> Option<i64> {
    i64::from(epoch.day?).checked_mul(DAY_NS)?.checked_add(epoch.time_of_day_ns)
}

impl Start {
    /// `None` if these are not a receiver's bytes; an error if they are, but cannot be used.
    pub fn of(head: &[u8]) -> Result<Option<Self>> {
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
        // A table may quote a sentence in a comment.
        let is_unusable = counts.frames == 0 && head.windows(2).any(|pair| pair == b"\n$");
        if let Some(note) = decoder.notes().pop().filter(|_| is_unusable) {
            bail!(note);
        }
        let is_log = counts.frames > 2 || counts.frames > 0 && counts.skipped_bytes < 100;
        Ok(is_log.then_some(Self { dated_ns }))
    }
}

impl ReceiverLog {
    pub fn new(name: String, log: Text, start: Start) -> Result<Self> {
        Ok(Self {
            name,
            source: Some(Box::new(log.into_reader())),
            decoder: decoder()?,
            near_ns: start.dated_ns,
            latest_fix_ns: None,
            out_of_order: 0,
            table: Cursor::new(GNSS_HEADER.into()),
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
            write_fix(out, time, &measured_fix(Monotonic(time), fix))?;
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
