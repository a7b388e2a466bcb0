//! The rotation scheme: a cycle of half turns of the two gimbals, each followed by a rest (Chae et
//! al. 2024).

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::measurement::Gimbals;

/// The default order. Of all those that fit the paper's description, it has the least mean attitude
/// error. I and O are the inner and outer gimbals, and the sign is the direction.
const SIXTEEN_POSITIONS: &str = "I+ O+ O- I- O+ I+ I- O- I- O- O+ I+ O- I- I+ O+";
const MAX_MOVES: usize = 256;
/// The steepest slope of [`ease`].
pub const PEAK_OVER_MEAN_RATE: f64 = 1.5;

/// The smoothstep function. It rises from 0 to 1 as `share` does, with zero slope at both ends.
pub fn ease(share: f64) -> f64 {
    let share = share.clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}

/// The order of the moves, stored as each gimbal's angle in half turns after each move. The cycle
/// always ends at zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Order(Vec<Gimbals<i32>>);

impl TryFrom<String> for Order {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (mut at, mut stops) = (Gimbals { inner: 0, outer: 0 }, Vec::new());
        for word in text.split_whitespace().take(MAX_MOVES + 1) {
            match word {
                "I+" => at.inner += 1,
                "I-" => at.inner -= 1,
                "O+" => at.outer += 1,
                "O-" => at.outer -= 1,
                _ => return Err(format!("{word:?} is no move: use I+, I-, O+ or O-, with spaces")),
            }
            stops.push(at);
        }
        if !(1..=MAX_MOVES).contains(&stops.len()) {
            return Err(format!("the order needs 2 to {MAX_MOVES} moves, such as \"I+ I-\""));
        }
        match [("inner", at.inner), ("outer", at.outer)].into_iter().find(|(_, net)| *net != 0) {
            Some((gimbal, net)) => Err(format!(
                "the order winds the {gimbal} gimbal up by {}° a cycle: give it as many + as - moves",
                net * 180
            )),
            None => Ok(Self(stops)),
        }
    }
}

impl From<Order> for String {
    fn from(order: Order) -> Self {
        Vec::from_iter((0..order.moves()).map(|index| order.name(index))).join(" ")
    }
}

impl Default for Order {
    fn default() -> Self {
        Self::try_from(SIXTEEN_POSITIONS.to_owned()).expect("a balanced order")
    }
}

impl Order {
    pub fn moves(&self) -> usize {
        self.0.len()
    }

    /// The gimbals' angles in half turns before and after a move.
    fn ends(&self, index: usize) -> (Gimbals<i32>, Gimbals<i32>) {
        (self.0[index.checked_sub(1).unwrap_or(self.moves() - 1)], self.0[index])
    }

    /// Whether a move is a flip: a half turn of the outer gimbal, which turns the IMU over.
    pub fn is_flip(&self, index: usize) -> bool {
        let (from, to) = self.ends(index);
        from.outer != to.outer
    }

    pub fn name(&self, index: usize) -> &'static str {
        let (from, to) = self.ends(index);
        match (to.inner - from.inner, to.outer - from.outer) {
            (1, _) => "I+",
            (-1, _) => "I-",
            (_, 1) => "O+",
            _ => "O-",
        }
    }

    /// The largest angle that each gimbal reaches either way, in radians.
    pub fn reach(&self) -> Gimbals {
        let most = |of: fn(&Gimbals<i32>) -> i32| {
            f64::from(self.0.iter().map(|stop| of(stop).abs()).max().unwrap_or(0)) * PI
        };
        Gimbals { inner: most(|stop| stop.inner), outer: most(|stop| stop.outer) }
    }
}

/// The order of the moves, and their timing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scheme {
    pub order: Order,
    pub move_seconds: f64,
    pub rest_seconds: f64,
}

/// A place in the cycle.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Phase {
    /// The index of the present move, or of the move before the present rest.
    pub index: usize,
    /// The time since that move began.
    pub seconds: f64,
}

impl Scheme {
    /// The fastest that a gimbal turns during a move, in rad/s.
    pub fn peak_rate(&self) -> f64 {
        PEAK_OVER_MEAN_RATE * PI / self.move_seconds
    }

    fn period(&self) -> f64 {
        self.move_seconds + self.rest_seconds
    }

    /// The phase `seconds` after `phase`.
    pub fn later(&self, mut phase: Phase, seconds: f64) -> Phase {
        phase.seconds += seconds;
        while phase.seconds >= self.period() {
            phase = Phase { index: self.next(phase), seconds: phase.seconds - self.period() };
        }
        phase
    }

    fn next(&self, phase: Phase) -> usize {
        (phase.index + 1) % self.order.moves()
    }

    pub fn is_moving(&self, phase: Phase) -> bool {
        phase.seconds < self.move_seconds
    }

    /// The gimbals' angles at this phase, without stabilisation.
    pub fn angles(&self, phase: Phase) -> Gimbals {
        let ((from, to), share) =
            (self.order.ends(phase.index), ease(phase.seconds / self.move_seconds));
        let between = |from: i32, to: i32| (f64::from(from) + f64::from(to - from) * share) * PI;
        Gimbals { inner: between(from.inner, to.inner), outer: between(from.outer, to.outer) }
    }

    /// The weight of the heading correction. It is 0 during a flip, and rises smoothly to 1 over
    /// the length of one move before and after it.
    pub fn clear_of_flips(&self, phase: Phase) -> f64 {
        let mut seconds = self.move_seconds;
        if self.order.is_flip(phase.index) {
            seconds = seconds.min(phase.seconds - self.move_seconds);
        }
        if self.order.is_flip(self.next(phase)) {
            seconds = seconds.min(self.period() - phase.seconds);
        }
        let previous = phase.index.checked_sub(1).unwrap_or(self.order.moves() - 1);
        if self.order.is_flip(previous) {
            seconds = seconds.min(phase.seconds + self.rest_seconds);
        }
        ease(seconds / self.move_seconds)
    }
}
