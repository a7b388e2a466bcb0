//! Turns a sensor's own axes into the body's forward, right and down.

use serde::{Deserialize, Serialize};

const NAMES: [&str; 3] = ["x", "y", "z"];

/// The signed sensor axis that points along each body axis, written as `["y", "x", "-z"]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
pub(crate) struct Axes([SignedAxis; 3]);

#[derive(Clone, Copy, Debug, PartialEq)]
struct SignedAxis {
    index: usize,
    reversed: bool,
}

impl Axes {
    /// Of a unit whose x points forward and whose z points up.
    pub(crate) const Z_UP: Self = Self([
        SignedAxis { index: 0, reversed: false },
        SignedAxis { index: 1, reversed: true },
        SignedAxis { index: 2, reversed: true },
    ]);
    /// Of one whose y points forward and whose z points up.
    pub(crate) const Y_FORWARD_Z_UP: Self = Self([
        SignedAxis { index: 1, reversed: false },
        SignedAxis { index: 0, reversed: false },
        SignedAxis { index: 2, reversed: true },
    ]);

    pub(crate) fn apply(&self, sensor: [f64; 3]) -> [f64; 3] {
        self.0.map(|axis| if axis.reversed { -sensor[axis.index] } else { sensor[axis.index] })
    }
}

impl Default for Axes {
    fn default() -> Self {
        Self([0, 1, 2].map(|index| SignedAxis { index, reversed: false }))
    }
}

impl SignedAxis {
    fn parse(text: &str) -> Result<Self, String> {
        let name = text.strip_prefix(['-', '+']).unwrap_or(text);
        let index = NAMES.iter().position(|known| known.eq_ignore_ascii_case(name));
        let index = index.ok_or_else(|| format!("{text:?} is not one of x, y, z, -x, -y, -z"))?;
        Ok(Self { index, reversed: text.starts_with('-') })
    }
}

impl TryFrom<Vec<String>> for Axes {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        let [forward, right, down] = names.as_slice() else {
            return Err("name the three sensor axes that point forward, right and down".into());
        };
        let axes =
            [SignedAxis::parse(forward)?, SignedAxis::parse(right)?, SignedAxis::parse(down)?];
        let [first, second, third] = axes.map(|axis| axis.index);
        if first == second || second == third || first == third {
            return Err(format!("{names:?} uses an axis twice"));
        }
        let swapped = second != (first + 1) % 3;
        if axes.iter().fold(swapped, |mirrored, axis| mirrored != axis.reversed) {
            return Err(format!(
                "{names:?} is a mirror image, which no mounting gives: check the signs"
            ));
        }
        Ok(Self(axes))
    }
}

impl From<Axes> for Vec<String> {
    fn from(axes: Axes) -> Self {
        let sign = |axis: &SignedAxis| if axis.reversed { "-" } else { "" };
        axes.0.iter().map(|axis| format!("{}{}", sign(axis), NAMES[axis.index])).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn axes(names: &[&str]) -> Result<Axes, String> {
        Axes::try_from(names.iter().map(ToString::to_string).collect::<Vec<_>>())
    }

    #[test]
    fn names_the_sensor_axis_along_each_body_axis() {
        assert_eq!(axes(&["y", "x", "-z"]).unwrap().apply([1.0, 2.0, 3.0]), [2.0, 1.0, -3.0]);
        assert_eq!(axes(&["+Z", "x", "y"]).unwrap().apply([1.0, 2.0, 3.0]), [3.0, 1.0, 2.0]);
    }

    #[test]
    fn accepts_exactly_the_rotations_of_a_cube() {
        let names = ["x", "y", "z", "-x", "-y", "-z"];
        let triples = (0..216).map(|i| [names[i % 6], names[i / 6 % 6], names[i / 36]]);
        let accepted: Vec<_> = triples.filter_map(|triple| axes(&triple).ok()).collect();
        assert_eq!(accepted.len(), 24);
        for rotation in accepted {
            let [x, y, z] = [[1., 0., 0.], [0., 1., 0.], [0., 0., 1.]].map(|v| rotation.apply(v));
            let cross = [(1, 2), (2, 0), (0, 1)].map(|(i, j)| x[i] * y[j] - x[j] * y[i]);
            assert_eq!(cross, z);
            assert_eq!(Axes::try_from(Vec::from(rotation)), Ok(rotation));
        }
    }

    #[test]
    fn says_why_a_set_is_refused() {
        assert!(axes(&["x", "y", "-z"]).unwrap_err().contains("mirror"));
        assert!(axes(&["x", "-x", "z"]).unwrap_err().contains("twice"));
        assert!(axes(&["x", "y", "up"]).unwrap_err().contains("\"up\""));
        assert!(axes(&["x", "y"]).unwrap_err().contains("three"));
    }
}
