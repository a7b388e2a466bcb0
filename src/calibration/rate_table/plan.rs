//! The file that lists what the table did.

use anyhow::{Context, Result, bail, ensure};
use nalgebra::Vector3;
use serde::Deserialize;
use toml::Spanned;

use crate::config::{line_at, parse_toml};
use crate::earth::{STANDARD_GRAVITY, from_euler_zyx};

const MAX_STEPS: usize = 200;
const MAX_DEGREES: f64 = 1e6;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    gravity_m_s2: Option<f64>,
    step: Vec<Spanned<Listed>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Listed {
    rate_deg_s: Option<[f64; 3]>,
    turn_deg: Option<[f64; 3]>,
    roll_deg: Option<f64>,
    pitch_deg: Option<f64>,
    from_s: Option<f64>,
    to_s: Option<f64>,
}

/// What the table does in one step, in SI units and the sensor's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Rate(Vector3<f64>),
    /// A known angle about one direction, at any rate.
    Turn(Vector3<f64>),
    /// At rest, feeling this specific force.
    Pose(Vector3<f64>),
}

#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    /// The step's start and end in seconds from the first sample. If `None`, the step is looked for
    /// in the recording.
    pub span: Option<(f64, f64)>,
    pub label: String,
}

pub struct Plan {
    pub steps: Vec<Step>,
}

impl Plan {
    pub fn from_toml(text: &str) -> Result<Self> {
        let file: File = parse_toml(text)?;
        let gravity = file.gravity_m_s2.unwrap_or(STANDARD_GRAVITY);
        ensure!(
            (9.7..9.9).contains(&gravity),
            "gravity_m_s2 is {gravity}, not between 9.7 and 9.9"
        );
        ensure!((1..=MAX_STEPS).contains(&file.step.len()), "list 1 to {MAX_STEPS} steps");
        let step = |listed: &Spanned<Listed>| {
            let line = line_at(text, listed.span().start);
            listed.get_ref().step(gravity).with_context(|| format!("the step at line {line}"))
        };
        Ok(Self { steps: file.step.iter().map(step).collect::<Result<_>>()? })
    }
}

impl Listed {
    fn step(&self, gravity: f64) -> Result<Step> {
        let vectors = self.rate_deg_s.into_iter().chain(self.turn_deg).flatten();
        let mut degrees = vectors.chain(self.roll_deg).chain(self.pitch_deg);
        ensure!(
            degrees.all(|it| it.abs() < MAX_DEGREES),
            "an angle or rate is not a usable number"
        );
        let span = match (self.from_s, self.to_s) {
            (None, None) => None,
            (Some(from), Some(to)) if from < to => Some((from, to)),
            _ => bail!("give both `from_s` and a later `to_s`, or neither"),
        };
        let radians = |degrees: [f64; 3]| Vector3::from(degrees.map(f64::to_radians));
        let (action, label) =
            match (self.rate_deg_s, self.turn_deg, self.roll_deg.or(self.pitch_deg)) {
                (Some(rate @ [x, y, z]), None, None) => {
                    (Action::Rate(radians(rate)), format!("rate {x}, {y}, {z}"))
                }
                (None, Some(turn @ [x, y, z]), None) => {
                    ensure!(span.is_some(), "a turn needs `from_s` and `to_s`, both at rest");
                    (Action::Turn(radians(turn)), format!("turn {x}, {y}, {z}"))
                }
                (None, None, Some(_)) => {
                    let (roll, pitch) =
                        (self.roll_deg.unwrap_or(0.0), self.pitch_deg.unwrap_or(0.0));
                    let level_to_body = from_euler_zyx(&radians([roll, pitch, 0.0])).inverse();
                    let force = level_to_body * Vector3::new(0.0, 0.0, -gravity);
                    (Action::Pose(force), format!("roll {roll}, pitch {pitch}"))
                }
                _ => bail!("give one of `rate_deg_s`, `turn_deg`, or `roll_deg` and `pitch_deg`"),
            };
        Ok(Step { action, span, label })
    }
}
