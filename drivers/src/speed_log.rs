//! A boat's speed log, which gives the speed through the water in NMEA 0183's sentence VHW.

use serde::{Deserialize, Serialize};

use crate::framed::{MANY_BARREN_FRAMES, Protocol, xor};
use crate::scalar::{self, M_S_PER_KM_H, M_S_PER_KNOT};
use crate::window::Front;
use crate::{Measures, OptionsError, Reading, Timing, options};

/// The standard says 82, and other talkers on the same line send hundreds.
const LONGEST_SENTENCE: usize = 512;

/// It has no options.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SpeedLog {}

/// The text between `$` and `*`, if the checksum fits it.
fn body(frame: &[u8]) -> Option<&str> {
    let (body, digits) = str::from_utf8(&frame[1..]).ok()?.trim_end().rsplit_once('*')?;
    (u8::from_str_radix(digits, 16) == Ok(xor(body.as_bytes()))).then_some(body)
}

impl Protocol for SpeedLog {
    const BAUD: u32 = 4800;
    const BARREN: &str = "sentences arrive, but no VHW with a speed: check the log's transducer, \
                          and that the multiplexer passes VHW on";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        options::parse(options)
    }

    fn front(&self, bytes: &[u8]) -> Front {
        let [b'$' | b'!', rest @ ..] = bytes else { return Front::Noise };
        let is_text = |byte: &&u8| matches!(byte, b' '..=b'~') && **byte != b'$';
        let length = rest.iter().take(LONGEST_SENTENCE).take_while(is_text).count();
        let line_end = match &rest[length..] {
            [] | [b'\r'] => return Front::NeedsMoreBytes,
            [b'\r', b'\n', ..] => 2,
            [b'\r' | b'\n', ..] => 1,
            _ => return Front::Damaged,
        };
        Front::checked(bytes, 1 + length + line_end, |frame| body(frame).is_some())
    }

    /// After the name come two headings, the knots and the km/h, each followed by its unit's letter.
    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        let cells = Vec::from_iter(body(frame)?.get(2..)?.strip_prefix("VHW,")?.split(','));
        let speed = |index: usize, unit: f64| Some(cells.get(index)?.parse::<f64>().ok()? * unit);
        scalar::speed(speed(4, M_S_PER_KNOT).or(speed(6, M_S_PER_KM_H))?)
    }

    fn barren(&self, frames: u32) -> Option<&'static str> {
        (frames >= MANY_BARREN_FRAMES).then_some(Self::BARREN)
    }

    fn timing(&self) -> Timing {
        Timing { has_other_frames: true, ..Timing::default() }
    }

    fn measures(&self) -> Measures {
        Measures::Speed
    }
}
