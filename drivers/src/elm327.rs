//! A car's speed from its OBD-II socket, through an ELM327 adapter.
//!
//! The adapter speaks only when asked, and ends each answer with the prompt `>`. Asked for service
//! 01, PID 0D, it prints `41 0D` and the speed in whole km/h as two hex digits.

use serde::{Deserialize, Serialize};

use crate::driver::Driver;
use crate::scalar::{self, M_S_PER_KM_H};
use crate::window::Window;
use crate::{Counts, Decoded, Link, Measures, OptionsError, Polling, Reading, options};

const PROMPT: u8 = b'>';
const LONGEST_LINE: usize = 128;
/// A car that goes faster still gives this, so it is no measurement.
const RAILED_KM_H: u8 = 255;
const POLLING: Polling = Polling {
    default_baud: 38_400,
    // Reset; no echo; no line feeds; no headers; find the car's protocol.
    setup: &[b"ATZ\r", b"ATE0\r", b"ATL0\r", b"ATH0\r", b"ATSP0\r"],
    request: b"010D\r",
    prompt: PROMPT,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Trouble {
    Searching,
    NoData,
    NoCar,
    Bus,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Elm327 {
    window: Window,
    /// Several of a car's computers may answer one request. Only the first answer is used.
    is_answered: bool,
    trouble: Option<Trouble>,
}

impl Elm327 {
    /// The window holds a line and the byte that ends it.
    fn end_line(&mut self) -> Option<Decoded> {
        let length = self.window.bytes().len();
        // Blanks are optional, and some adapters send a NUL now and then.
        let letters = self.window.bytes()[..length - 1].iter().filter(|it| !b" \0".contains(it));
        let text = String::from_iter(letters.map(|it| char::from(it.to_ascii_uppercase())));
        if let Some(digits) = text.strip_prefix("410D") {
            let is_hex = digits.len() == 2 && digits.chars().all(|it| it.is_ascii_hexdigit());
            let Some(km_h) = u8::from_str_radix(digits, 16).ok().filter(|_| is_hex) else {
                self.window.count_bad_frame();
                self.window.skip_all();
                return None;
            };
            let span = self.window.accept(length);
            self.trouble = None;
            let reading = self.reading(km_h)?;
            return Some(Decoded { reading, start: span.start, end: span.end });
        }
        let trouble = match &*text {
            "NODATA" => Some(Trouble::NoData),
            "UNABLETOCONNECT" => Some(Trouble::NoCar),
            _ if text.contains("ERROR") => Some(Trouble::Bus),
            // The search comes before each failure, and must not make its note flicker.
            _ if text.starts_with("SEARCHING") => self.trouble.or(Some(Trouble::Searching)),
            _ => None,
        };
        self.trouble = trouble.or(self.trouble);
        if trouble.is_some() || text == "OK" || text.starts_with("ELM327") {
            self.window.accept(length);
        } else if text.is_empty() {
            (0..length).for_each(|_| self.window.skip_line_end());
        } else {
            self.window.skip_all();
        }
        None
    }

    fn reading(&mut self, km_h: u8) -> Option<Reading> {
        let is_first = !std::mem::replace(&mut self.is_answered, true);
        scalar::speed(f64::from(km_h) * M_S_PER_KM_H).filter(|_| is_first && km_h != RAILED_KM_H)
    }
}

impl Driver for Elm327 {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        options::parse(options).map(|Options {}| Self::default())
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            if matches!(byte, b'\r' | b'\n' | PROMPT) {
                out.extend(self.end_line());
                self.is_answered &= byte != PROMPT;
            } else if self.window.bytes().len() >= LONGEST_LINE {
                self.window.skip_all();
            }
        }
    }

    fn restart(&mut self) {
        self.window.skip_all();
        (self.is_answered, self.trouble) = (false, None);
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn notes(&self) -> Vec<String> {
        let note = |trouble| match trouble {
            Trouble::Searching => "the adapter is searching for the car's protocol: wait for it",
            Trouble::NoData => "the car gives no speed (NO DATA): switch the ignition on",
            Trouble::NoCar => {
                "the adapter cannot reach the car (UNABLE TO CONNECT): switch the ignition on, and \
                 check the OBD-II plug"
            }
            Trouble::Bus => "the adapter reports an error on the car's bus: check the OBD-II plug",
        };
        self.trouble.map(note).into_iter().map(str::to_owned).collect()
    }

    fn measures(&self) -> Measures {
        Measures::Speed
    }

    fn link(&self) -> Link {
        Link::Polled(POLLING)
    }
}
