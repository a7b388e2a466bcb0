//! Little-endian CDR, the encoding of ROS 2 messages: each number is aligned to its own size.

const HEADER: [u8; 4] = [0, 1, 0, 0];

/// The capacity reserved for each message. It holds an `Imu` message, the largest of the frequent
/// ones.
const LONGEST_USUAL_BYTES: usize = 384;

pub struct CdrWriter(Vec<u8>);

impl CdrWriter {
    pub fn new() -> Self {
        let mut bytes = Vec::with_capacity(LONGEST_USUAL_BYTES);
        bytes.extend(HEADER);
        Self(bytes)
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }

    /// Takes a number's little-endian bytes.
    pub fn number<const N: usize>(mut self, bytes: [u8; N]) -> Self {
        self.0.resize(HEADER.len() + (self.0.len() - HEADER.len()).next_multiple_of(N), 0);
        self.0.extend_from_slice(&bytes);
        self
    }

    pub fn floats(self, values: &[f64]) -> Self {
        let Some((first, rest)) = values.split_first() else { return self };
        let mut writer = self.number(first.to_le_bytes());
        writer.0.extend(rest.iter().flat_map(|value| value.to_le_bytes()));
        writer
    }

    pub fn length(self, length: usize) -> Self {
        self.number((length as u32).to_le_bytes())
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        let mut writer = self.length(bytes.len());
        writer.0.extend(bytes);
        writer
    }

    pub fn text(self, text: &str) -> Self {
        let mut writer = self.length(text.len() + 1);
        writer.0.extend_from_slice(text.as_bytes());
        writer.0.push(0);
        writer
    }
}

/// Every method gives `None` where the message is too short.
pub struct CdrReader<'a> {
    body: &'a [u8],
    offset: usize,
}

impl<'a> CdrReader<'a> {
    pub fn new(message: &'a [u8]) -> Option<Self> {
        Some(Self { body: message.strip_prefix(&HEADER)?, offset: 0 })
    }

    pub fn number<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.offset = self.offset.next_multiple_of(N);
        self.take(N)?.try_into().ok()
    }

    pub fn length(&mut self) -> Option<usize> {
        usize::try_from(u32::from_le_bytes(self.number()?)).ok()
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }

    pub fn text(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.bytes()?.strip_suffix(&[0])?).into_owned())
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let taken = self.body.get(self.offset..)?.get(..length)?;
        self.offset += length;
        Some(taken)
    }
}
