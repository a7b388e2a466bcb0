//! The values of the flags that choose among the navigator's settings, with their help.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::config::{Lever, MAX_LEVER_M};
use crate::fusion::Platform;
use crate::fusion::transfer::{Matching, Method, Tuning};

/// Each row has a value's name, its help, and what it stands for.
fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    rows: [(&'static str, &'static str, T); N],
) -> impl TypedValueParser<Value = T> {
    let names = rows.map(|(name, help, _)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(names).try_map(move |name| {
        rows.iter().find(|row| row.0 == name).map(|row| row.2).ok_or("not a possible value")
    })
}

pub fn platform() -> impl TypedValueParser<Value = Platform> {
    one_of([
        ("free", "Assume nothing", Platform::Free),
        ("car", "Wheels that do not slip sideways or leave the road", Platform::Car),
        ("boat", "Heaves about a steady water level, and never stands still", Platform::Boat),
        ("walk", "Stays near the ground, and keeps its pace while it takes steps", Platform::Walk),
    ])
}

pub fn matching() -> impl TypedValueParser<Value = Matching> {
    one_of([
        (
            "velocity",
            "Velocity alone, which a mount that flexes disturbs least",
            Matching::Velocity,
        ),
        (
            "velocity-attitude",
            "Velocity and attitude, for a rigid mount",
            Matching::VelocityAttitude,
        ),
    ])
}

pub fn transfer_method() -> impl TypedValueParser<Value = Method> {
    one_of([
        ("navd", "Also finds any mounting, the lever arm and the delay", Method::Navd),
        ("yang", "Yang et al. 2015, as published: 18 states and velocity matching", Method::Yang),
    ])
}

pub fn transfer_tuning() -> impl TypedValueParser<Value = Tuning> {
    one_of([
        ("reference", "Table 1", Tuning::Reference),
        ("large-r", "R >> Q: ten times R", Tuning::LargeR),
        ("small-r", "R ~ Q: a hundredth of R, and ten times Q", Tuning::SmallR),
    ])
}

pub fn parse_lever(text: &str) -> Result<[f64; 3], String> {
    let metres = |cell: &str| cell.trim().parse().ok().filter(|m: &f64| m.abs() <= MAX_LEVER_M);
    match text.split(',').map(metres).collect::<Vec<_>>()[..] {
        [Some(x), Some(y), Some(z)] => Ok([x, y, z]),
        _ => Err("give three lengths in metres, such as 0.2,0,-1.1".to_owned()),
    }
}

pub fn parse_lever_or_auto(text: &str) -> Result<Lever, String> {
    match text {
        "auto" => Ok(Lever::Auto),
        _ => parse_lever(text).map(Lever::Given).map_err(|remedy| format!("{remedy}, or auto")),
    }
}
