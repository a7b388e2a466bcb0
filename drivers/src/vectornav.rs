//! The VectorNav VN-100 and its kin: binary frames, and the text sentences that hold rates.

use crc::{CRC_16_XMODEM, Crc};
use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::framed::{BARREN_FRAMES, MANY_BARREN_FRAMES, Protocol, at, triad, turned, xor};
use crate::window::Front;
use crate::{Counter, Imu, Measures, OptionsError, Reading, Timing, options, scalar};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
const SYNC: u8 = 0xFA;
const LONGEST_SENTENCE: usize = 256;
const UT_PER_GAUSS: f64 = 100.0;
/// A unit can send several outputs at once. navd keeps to one, until it has been missing this often.
const MOST_MISSES: u8 = 50;
const NO_PRESSURE: &str = "its output holds no pressure: choose IMU in register 6, or a binary \
                           output with the pressure in register 75";

const COMMON: usize = 0;
const TIME: usize = 1;
const IMU: usize = 2;
/// The size of each field of each group. A frame has no length, so an unknown field loses it.
const SIZES: [&[usize]; 5] = [
    &[8, 8, 8, 12, 16, 12, 24, 12, 12, 24, 20, 28, 2, 4, 8],
    &[8, 8, 8, 2, 8, 8, 8, 4, 4, 1],
    &[2, 12, 12, 12, 4, 4, 16, 12, 12, 12, 12],
    &[],
    &[2, 12, 16, 36, 12, 12, 12, 12, 12],
];

/// A group, a field and an offset in it. The first that a frame has is used, which is the
/// uncompensated one: the unit's own filter changes the others' biases as it goes.
type Place = (usize, usize, usize);
const GYRO: &[Place] = &[(IMU, 3, 0), (COMMON, 9, 12), (IMU, 10, 0), (COMMON, 5, 0)];
const ACCEL: &[Place] = &[(IMU, 2, 0), (COMMON, 9, 0), (IMU, 9, 0), (COMMON, 8, 0)];
const FIELD: &[Place] = &[(IMU, 1, 0), (IMU, 8, 0), (COMMON, 10, 0)];
const TEMPERATURE: &[Place] = &[(IMU, 4, 0), (COMMON, 10, 12)];
const PRESSURE_KPA: &[Place] = &[(IMU, 5, 0), (COMMON, 10, 16)];
const NANOSECONDS: &[Place] = &[(COMMON, 0, 0), (TIME, 0, 0)];

/// A sentence's name, and where its field, force and rate begin.
const SENTENCES: [(&str, usize); 4] = [("VNYMR", 3), ("VNQMR", 4), ("VNMAR", 0), ("VNIMU", 0)];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    axes: Axes,
    filter_delay_ms: f64,
    /// Whether to read the pressure, in place of the inertial sensors.
    barometer: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct VectorNav {
    options: Options,
    /// How the output in use begins, and how many others have come since it last did.
    output: Option<(Vec<u8>, u8)>,
    has_time: bool,
}

/// Which fields a binary frame has.
struct Layout {
    masks: [u16; SIZES.len()],
    header_length: usize,
}

impl Layout {
    fn of(bytes: &[u8]) -> Result<Self, Front> {
        let groups = *bytes.get(1).ok_or(Front::NeedsMoreBytes)?;
        if groups == 0 || groups >> SIZES.len() != 0 {
            return Err(Front::Noise);
        }
        let mut layout = Self { masks: [0; _], header_length: 2 };
        for group in (0..SIZES.len()).filter(|group| groups & 1 << group != 0) {
            let mask =
                u16::from_le_bytes(at(bytes, layout.header_length).ok_or(Front::NeedsMoreBytes)?);
            if mask == 0 || mask >> SIZES[group].len() != 0 {
                return Err(Front::Noise);
            }
            layout.masks[group] = mask;
            layout.header_length += 2;
        }
        Ok(layout)
    }

    /// Each field's group, number and size, in the order sent.
    fn fields(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        SIZES.iter().enumerate().flat_map(move |(group, sizes)| {
            let present = move |(field, _): &(usize, _)| self.masks[group] & 1 << field != 0;
            sizes.iter().enumerate().filter(present).map(move |(field, &size)| (group, field, size))
        })
    }

    fn offset(&self, places: &[Place]) -> Option<usize> {
        let &(group, field, within) = places.iter().find(|it| self.masks[it.0] & 1 << it.1 != 0)?;
        let before = self.fields().take_while(|it| (it.0, it.1) != (group, field));
        Some(self.header_length + before.map(|it| it.2).sum::<usize>() + within)
    }
}

/// With the bytes that name the output.
fn binary(frame: &[u8]) -> Option<(Imu, &[u8])> {
    let layout = Layout::of(frame).ok()?;
    let float = |offset| at(frame, offset).map(f32::from_le_bytes).map(f64::from);
    let vector = |places| layout.offset(places).and_then(|it| triad(|axis| float(it + 4 * axis)));
    let imu = Imu {
        gyro: vector(GYRO)?,
        accel: vector(ACCEL),
        mag_ut: vector(FIELD).map(|gauss| gauss.map(|it| it * UT_PER_GAUSS)),
        temperature_c: layout.offset(TEMPERATURE).and_then(float),
        counter: layout.offset(NANOSECONDS).and_then(|it| at(frame, it)).map(u64::from_le_bytes),
        ..Imu::default()
    };
    Some((imu, &frame[..layout.header_length]))
}

fn sentence(frame: &[u8]) -> Option<(Imu, &[u8])> {
    let (name, rest) = str::from_utf8(&frame[1..]).ok()?.split('*').next()?.split_once(',')?;
    let &(_, first) = SENTENCES.iter().find(|(known, _)| *known == name)?;
    let cells: Vec<&str> = rest.split(',').skip(first).collect();
    let number = |index: usize| cells.get(index)?.parse::<f64>().ok();
    let imu = Imu {
        mag_ut: triad(|axis| Some(number(axis)? * UT_PER_GAUSS)),
        accel: Some(triad(|axis| number(3 + axis))?),
        gyro: triad(|axis| number(6 + axis))?,
        temperature_c: number(9).filter(|_| name == "VNIMU"),
        ..Imu::default()
    };
    Some((imu, name.as_bytes()))
}

fn pressure_kpa(frame: &[u8]) -> Option<f64> {
    if frame[0] == SYNC {
        let offset = Layout::of(frame).ok()?.offset(PRESSURE_KPA)?;
        return at(frame, offset).map(f32::from_le_bytes).map(f64::from);
    }
    let cells = str::from_utf8(frame).ok()?.strip_prefix("$VNIMU,")?;
    cells.split([',', '*']).nth(10)?.parse().ok()
}

/// Its checksum is two digits of an XOR, or four of the CRC.
fn sentence_front(bytes: &[u8]) -> Front {
    let is_text = |byte: &&u8| matches!(byte, b' '..=b'~') && **byte != b'$';
    let length = bytes[1..].iter().take(LONGEST_SENTENCE).take_while(is_text).count();
    match &bytes[1 + length..] {
        [] | [b'\r'] => Front::NeedsMoreBytes,
        [b'\r', b'\n', ..] => Front::checked(bytes, length + 3, |frame| {
            let text = str::from_utf8(&frame[1..=length]).unwrap_or_default();
            text.rsplit_once('*').is_some_and(|(body, digits)| {
                let wanted = if digits.len() == 4 {
                    CRC.checksum(body.as_bytes())
                } else {
                    xor(body.as_bytes()).into()
                };
                u16::from_str_radix(digits, 16) == Ok(wanted)
            })
        }),
        _ => Front::Damaged,
    }
}

impl Protocol for VectorNav {
    const BAUD: u32 = 115_200;
    const BARREN: &str = "its output holds no angular rate: choose YMR or IMU in register 6, or a \
                          binary output with rate and acceleration in register 75";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let options: Options = options::parse(options)?;
        options::filter_delay_s(options.filter_delay_ms)?;
        Ok(Self { options, output: None, has_time: false })
    }

    fn front(&self, bytes: &[u8]) -> Front {
        if bytes[0] != SYNC {
            return Front::unless_after(b"$VN", bytes).unwrap_or_else(|| sentence_front(bytes));
        }
        Layout::of(bytes).map_or_else(std::convert::identity, |layout| {
            let length = layout.header_length + layout.fields().map(|it| it.2).sum::<usize>() + 2;
            Front::checked(bytes, length, |frame| CRC.checksum(&frame[1..]) == 0)
        })
    }

    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        if self.options.barometer {
            return scalar::pressure(pressure_kpa(frame)? * 1e3);
        }
        let (imu, name) = if frame[0] == SYNC { binary(frame) } else { sentence(frame) }?;
        match &mut self.output {
            Some((chosen, misses)) if chosen == name => *misses = 0,
            // Binary is faster and finer than text, so it takes over at once.
            Some((chosen, misses))
                if *misses < MOST_MISSES && (chosen[0] == SYNC || name[0] != SYNC) =>
            {
                *misses += 1;
                return None;
            }
            _ => self.output = Some((name.to_vec(), 0)),
        }
        self.has_time = imu.counter.is_some();
        turned(imu, &self.options.axes)
    }

    fn barren(&self, frames: u32) -> Option<&'static str> {
        match self.options.barometer {
            true => (frames >= MANY_BARREN_FRAMES).then_some(NO_PRESSURE),
            false => (frames >= BARREN_FRAMES).then_some(Self::BARREN),
        }
    }

    fn measures(&self) -> Measures {
        if self.options.barometer { Measures::Pressure } else { Measures::Inertial }
    }

    fn timing(&self) -> Timing {
        Timing {
            counter: self.has_time.then_some(Counter { bits: 64, tick_s: Some(1e-9) }),
            rate_hz: None,
            filter_delay_s: self.options.filter_delay_ms * 1e-3,
            has_other_frames: true,
        }
    }
}
