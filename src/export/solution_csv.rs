//! Solutions as CSV. What is not known is an empty cell.

use std::io::{self, Write};

use nalgebra::Vector3;

use crate::earth::{Geodetic, euler_zyx};
use crate::fusion::Solution;
use crate::pipeline::status::corrected_force;

const HEADER: &str = "t,lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg,\
    sd_n,sd_e,sd_d,sd_vn,sd_ve,sd_vd,sd_roll_deg,sd_pitch_deg,sd_yaw_deg,\
    qw,qx,qy,qz,gx,gy,gz,mode";
/// These follow even the local columns, so that no column has moved since the first release.
const LAST_COLUMNS: &str = "ax,ay,az,heave_m";

/// Writes a row per solution. `output` should be buffered.
pub struct SolutionCsv<W> {
    output: W,
    row: Vec<u8>,
    /// The origin of the local columns. The outer `None` means that they are not wanted, and the
    /// inner that there has been no position yet.
    origin: Option<Option<Geodetic>>,
}

impl<W: Write> SolutionCsv<W> {
    /// Writes the header. `local` adds metres from the first position.
    pub fn new(mut output: W, local: bool) -> io::Result<Self> {
        let local_columns = if local { ",north_m,east_m,down_m" } else { "" };
        writeln!(output, "{HEADER}{local_columns},{LAST_COLUMNS}")?;
        Ok(Self { output, row: Vec::new(), origin: local.then_some(None) })
    }

    /// `t_nanos` is the row's `t`, on whichever scale the caller wants.
    pub fn write(&mut self, t_nanos: i64, solution: &Solution) -> io::Result<()> {
        let Solution { position, velocity_ned, body_to_ned, heading_known, .. } = *solution;
        self.row.clear();
        push_fixed::<9>(&mut self.row, t_nanos);
        self.cell::<9>(position.map(|position| position.value.latitude.to_degrees()));
        self.cell::<9>(position.map(|position| position.value.longitude.to_degrees()));
        self.cell::<4>(position.map(|position| position.value.height));
        self.cells::<4>(velocity_ned.map(|velocity| velocity.value));
        self.angles(body_to_ned.map(|attitude| euler_zyx(&attitude.value)), heading_known);
        self.cells::<4>(position.and_then(|position| position.sd));
        self.cells::<4>(velocity_ned.and_then(|velocity| velocity.sd));
        self.angles(body_to_ned.and_then(|attitude| attitude.sd), heading_known);
        let quaternion = body_to_ned.filter(|_| heading_known).map(|attitude| attitude.value);
        self.cell::<7>(quaternion.map(|quaternion| quaternion.w));
        self.cells::<7>(quaternion.map(|quaternion| quaternion.imag()));
        self.cells::<7>(Some(solution.rate));
        self.row.extend_from_slice(solution.mode.name().as_bytes());
        self.row.push(b',');
        if let Some(origin) = &mut self.origin {
            let local = position.map(|it| it.value.ned_from(origin.get_or_insert(it.value)));
            self.cells::<4>(local);
        }
        self.cells::<5>(corrected_force(solution));
        self.cell::<4>(solution.heave.map(|heave| heave.value));
        self.row.pop();
        self.row.push(b'\n');
        self.output.write_all(&self.row)
    }

    fn angles(&mut self, euler: Option<Vector3<f64>>, heading_known: bool) {
        self.cell::<4>(euler.map(|euler| euler.x.to_degrees()));
        self.cell::<4>(euler.map(|euler| euler.y.to_degrees()));
        self.cell::<4>(euler.filter(|_| heading_known).map(|euler| euler.z.to_degrees()));
    }

    fn cells<const DECIMALS: u32>(&mut self, vector: Option<Vector3<f64>>) {
        for axis in 0..3 {
            self.cell::<DECIMALS>(vector.map(|vector| vector[axis]));
        }
    }

    fn cell<const DECIMALS: u32>(&mut self, value: Option<f64>) {
        match value {
            Some(value) => {
                let scaled = value * 10u64.pow(DECIMALS) as f64;
                push_fixed::<DECIMALS>(&mut self.row, (scaled + 0.5f64.copysign(scaled)) as i64);
            }
            None => self.row.push(b','),
        }
    }
}

/// The digits of 0 to 9999, with leading zeros.
static DIGITS: [[u8; 4]; 10_000] = {
    let (mut table, mut n) = ([[b'0'; 4]; 10_000], 0);
    while n < table.len() {
        let [a, b, c, d] = [n / 1000, n / 100 % 10, n / 10 % 10, n % 10];
        table[n] = [b'0' + a as u8, b'0' + b as u8, b'0' + c as u8, b'0' + d as u8];
        n += 1;
    }
    table
};

/// Appends `scaled` / 10^`DECIMALS` and a comma, many times faster than `write!` would.
#[inline(always)]
fn push_fixed<const DECIMALS: u32>(row: &mut Vec<u8>, scaled: i64) {
    let (size, unit) = (scaled.unsigned_abs(), 10u64.pow(DECIMALS));
    if scaled < 0 {
        row.push(b'-');
    }
    match size / unit {
        whole @ ..10 => row.push(b'0' + whole as u8),
        whole => push_whole(row, whole),
    }
    // The decimals are written in groups of four, up to twelve, and the surplus is then cut off.
    let (part, mut text) = (size % unit * 10u64.pow(12 - DECIMALS), [b'.'; 14]);
    for (group, power) in
        [100_000_000, 10_000, 1].into_iter().enumerate().take(DECIMALS.div_ceil(4) as usize)
    {
        text[1 + 4 * group..][..4].copy_from_slice(&DIGITS[(part / power % 10_000) as usize]);
    }
    text[1 + DECIMALS as usize] = b',';
    row.extend_from_slice(&text[..2 + DECIMALS as usize]);
}

fn push_whole(row: &mut Vec<u8>, whole: u64) {
    let digits = &DIGITS[(whole % 10_000) as usize];
    if whole >= 10_000 {
        push_whole(row, whole / 10_000);
        return row.extend_from_slice(digits);
    }
    digits.iter().skip_while(|&&digit| digit == b'0').for_each(|&digit| row.push(digit));
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn numbers_read_back_to_their_last_decimal(digits in -1.0..1.0f64, exponent in -6..9i32) {
            let value = digits * 10f64.powi(exponent);
            let mut csv = SolutionCsv::new(io::sink(), false).unwrap();
            csv.cell::<4>(Some(value));
            let read: f64 = str::from_utf8(&csv.row).unwrap().trim_end_matches(',').parse().unwrap();
            assert!((read - value).abs() <= 0.501e-4);
        }
    }

    #[test]
    fn times_are_exact() {
        let mut row = Vec::new();
        push_fixed::<9>(&mut row, i64::MIN);
        push_fixed::<9>(&mut row, 5);
        assert_eq!(row, b"-9223372036.854775808,0.000000005,");
    }
}
