//! Parses a cell as a number.

use super::text::words;

const MISSING: [&str; 8] = ["", "-", "na", "n/a", "#n/a", "null", "none", "nan"];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoNumber {
    #[error("which is not a number")]
    Text,
    #[error("in which the mark may part thousands; save the file without thousands separators")]
    Thousands,
}

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// Chooses the mark that most cells use. A cell such as `1,234`, which can be read in two ways,
    /// has no vote.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, separator: u8) -> Self {
        let (mut points, mut commas) = (0, 0);
        for cell in cells.filter(|cell| !may_part_thousands(cell) && is_number(cell)) {
            points += usize::from(cell.contains('.'));
            commas += usize::from(cell.contains(','));
        }
        let is_unmarked = points == 0 && separator != b',';
        if commas > points || is_unmarked { Self::Comma } else { Self::Point }
    }

    /// Parses a cell. Gives `None` if it is empty, or holds a word such as `n/a`.
    pub fn number(self, cell: &[u8]) -> Result<Option<f64>, NoNumber> {
        if self == Self::Point
            && let Ok(value) = fast_float2::parse::<f64, _>(cell)
            && value.is_finite()
        {
            return Ok(Some(value));
        }
        let text = self.plain(cell)?;
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Some(value)),
            Ok(value) if value.is_nan() => Ok(None),
            _ if MISSING.iter().any(|word| word.eq_ignore_ascii_case(&text)) => Ok(None),
            _ => Err(NoNumber::Text),
        }
    }

    /// The cell as Rust would spell it.
    pub fn plain(self, cell: &[u8]) -> Result<String, NoNumber> {
        let text = words(cell).replace('\u{2212}', "-");
        let text = text.split(" #").next().unwrap_or_default().trim();
        let other = if self == Self::Point { ',' } else { '.' };
        if text.contains(other) && may_part_thousands(text) {
            return Err(NoNumber::Thousands);
        }
        Ok(text.replace(',', "."))
    }
}

pub fn is_number(cell: &str) -> bool {
    cell.replace(',', ".").replace('\u{2212}', "-").parse::<f64>().is_ok_and(f64::is_finite)
}

/// Whether the cell's mark could be a thousands separator, as in `1,234` and `-12.500`.
fn may_part_thousands(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+']).split_once(['.', ',']).is_some_and(|(before, after)| {
        let are_digits = before.bytes().chain(after.bytes()).all(|byte| byte.is_ascii_digit());
        are_digits
            && (1..=3).contains(&before.len())
            && !before.starts_with('0')
            && after.len() == 3
    })
}

/// How many characters follow the decimal mark.
pub fn decimals(cell: &[u8]) -> Option<usize> {
    cell.iter().rev().position(|byte| matches!(byte, b'.' | b','))
}

/// A plain decimal times `10^exponent`, without the rounding that a float would bring.
pub fn exact(cell: &[u8], exponent: usize) -> Option<i64> {
    let (whole, fraction) =
        memchr::memchr(b'.', cell).map_or((cell, &[][..]), |at| (&cell[..at], &cell[at + 1..]));
    if whole.is_empty() || !whole.iter().chain(fraction).all(u8::is_ascii_digit) {
        return None;
    }
    let mut digits = whole.iter().chain(fraction.iter().chain([b'0'; 9].iter()).take(exponent));
    let value =
        digits.try_fold(0i64, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
    value?.checked_add(fraction.get(exponent).is_some_and(|&digit| digit >= b'5').into())
}
