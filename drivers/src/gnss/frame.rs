//! Finding NMEA sentences and UBX frames in one stream.

const UBX_SYNC: [u8; 2] = [0xB5, 0x62];
const UBX_HEADER: usize = 6;
/// Raw measurements of every signal in view fit.
const LONGEST_UBX_PAYLOAD: usize = 4096;
/// The standard says 82, and receivers send hundreds.
const LONGEST_SENTENCE: usize = 512;

/// What the bytes begin with.
#[derive(Debug, PartialEq)]
pub(super) enum Front<'a> {
    /// `body` lies between `$` and `*`; `length` runs to the end of the checksum.
    Sentence {
        body: &'a str,
        length: usize,
    },
    Ubx {
        message: [u8; 2],
        payload: &'a [u8],
        length: usize,
    },
    /// A whole sentence, but without a checksum.
    Unchecked,
    Damaged,
    Noise,
    NeedsMoreBytes,
}

/// A damaged UBX length could hold up seconds of good frames. They give it away by showing up
/// inside its payload. One such frame may be a quotation, unless the line has gone `idle`.
pub(super) fn front(bytes: &[u8], idle: bool) -> Front<'_> {
    let front = frame_at(bytes);
    if front == Front::NeedsMoreBytes && bytes.starts_with(&UBX_SYNC) {
        let frame_may_have_ended = matches!(bytes, [.., b'*', _, _] | [.., 0xB5, 0x62]);
        let whole_frames = (1..bytes.len()).filter(|&start| {
            matches!(frame_at(&bytes[start..]), Front::Sentence { .. } | Front::Ubx { .. })
        });
        if (idle || frame_may_have_ended) && whole_frames.count() > usize::from(!idle) {
            return Front::Damaged;
        }
    }
    front
}

fn frame_at(bytes: &[u8]) -> Front<'_> {
    match bytes {
        [] | [0xB5] => Front::NeedsMoreBytes,
        [b'$' | b'!', rest @ ..] => sentence(rest),
        [0xB5, 0x62, ..] => ubx(bytes),
        _ => Front::Noise,
    }
}

/// A sentence is whole at its checksum, so a lost line end costs nothing.
fn sentence(bytes: &[u8]) -> Front<'_> {
    let ends_body = |&byte: &u8| matches!(byte, b'*' | b'$') || !matches!(byte, b' '..=b'~');
    let Some(end) = bytes.iter().take(LONGEST_SENTENCE).position(ends_body) else {
        return if bytes.len() < LONGEST_SENTENCE { Front::NeedsMoreBytes } else { Front::Noise };
    };
    let (body, tail) = bytes.split_at(end);
    let address = body.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    if address < 4 {
        return Front::Noise;
    }
    match tail {
        [b'*', high, low, ..] => {
            let digit = |byte: &u8| char::from(*byte).to_digit(16);
            let stated = digit(high).zip(digit(low)).map(|(high, low)| 16 * high + low);
            let actual = body.iter().fold(0, |sum, byte| sum ^ byte);
            match str::from_utf8(body) {
                Ok(body) if stated == Some(actual.into()) => {
                    Front::Sentence { body, length: end + 4 }
                }
                _ => Front::Damaged,
            }
        }
        [b'*', ..] => Front::NeedsMoreBytes,
        [b'\r' | b'\n', ..] => Front::Unchecked,
        _ => Front::Damaged,
    }
}

fn ubx(bytes: &[u8]) -> Front<'_> {
    let &[_, _, class, id, low, high, ..] = bytes else { return Front::NeedsMoreBytes };
    let payload_length = usize::from(u16::from_le_bytes([low, high]));
    if payload_length > LONGEST_UBX_PAYLOAD {
        return Front::Damaged;
    }
    let end = UBX_HEADER + payload_length;
    let Some(stated) = bytes.get(end..end + 2) else { return Front::NeedsMoreBytes };
    let actual = bytes[UBX_SYNC.len()..end].iter().fold([0u8; 2], |[first, second], &byte| {
        let first = first.wrapping_add(byte);
        [first, second.wrapping_add(first)]
    });
    if stated != actual {
        return Front::Damaged;
    }
    Front::Ubx { message: [class, id], payload: &bytes[UBX_HEADER..end], length: end + 2 }
}
