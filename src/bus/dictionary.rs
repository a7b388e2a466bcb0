//! Status structs as D-Bus dictionaries (`a{sv}`) with the same members as their JSON.
//!
//! A dictionary can gain members without breaking a client, and can leave out what is not known,
//! where a fixed struct would need NaN.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use zbus::Variant;

pub type Dictionary = BTreeMap<String, Variant<'static>>;

pub fn from_struct(value: &impl Serialize) -> Dictionary {
    match serde_json::to_value(value) {
        Ok(Value::Object(members)) => from_members(members),
        _ => Dictionary::new(),
    }
}

fn from_members(members: serde_json::Map<String, Value>) -> Dictionary {
    members.into_iter().filter_map(|(key, value)| Some((key, to_variant(value)?))).collect()
}

/// Converts a JSON value. It relies on the status having no negative integers, and only lists of
/// text or of floats.
fn to_variant(value: Value) -> Option<Variant<'static>> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(flag) => flag.into(),
        Value::Number(number) => {
            number.as_u64().map(Variant::from).or(number.as_f64().map(Variant::from))?
        }
        Value::String(text) => without_nul(&text).into(),
        Value::Array(items) if items.first().is_some_and(Value::is_number) => {
            items.iter().filter_map(Value::as_f64).collect::<Vec<_>>().into()
        }
        Value::Array(items) => {
            items.iter().filter_map(Value::as_str).map(without_nul).collect::<Vec<_>>().into()
        }
        Value::Object(members) => {
            from_members(members).into_iter().collect::<std::collections::HashMap<_, _>>().into()
        }
    })
}

/// Replaces NUL characters, because D-Bus drops a connection that sends one.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub fn to_json(variant: &Variant<'_>) -> Value {
    match variant {
        Variant::Bool(flag) => (*flag).into(),
        Variant::U64(number) => (*number).into(),
        Variant::F64(number) => (*number).into(),
        Variant::Str(text) => text.as_str().into(),
        Variant::Variant(inner) => to_json(inner),
        Variant::Array(items) => items.iter().map(to_json).collect(),
        Variant::Dict(entries) => entries
            .iter()
            .filter_map(|(key, value)| Some((to_json(key).as_str()?.to_owned(), to_json(value))))
            .collect(),
        _ => Value::Null,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::transfer::{Aligner, Status};
    use crate::fusion::{Estimate, Mode, Solution};
    use crate::sim::flight::FlightTruth;

    /// The status as a client of the bus rebuilds it must have the very JSON that it had.
    fn assert_crosses_the_bus(status: &Status) {
        let members = from_struct(status).into_iter().map(|(key, value)| (key, to_json(&value)));
        let received: Status = serde_json::from_value(members.collect()).unwrap();
        assert_eq!(serde_json::json!(received), serde_json::json!(status));
    }

    #[test]
    fn a_transfer_status_comes_back_unchanged_with_and_without_estimates() {
        let mut aligner = Aligner::new(crate::config::Transfer::default().settings());
        assert!(aligner.status().estimates.is_none());
        assert_crosses_the_bus(&aligner.status());

        let sortie = FlightTruth::new().sortie(1);
        let mut master = sortie.master.iter().peekable();
        for sample in &sortie.slave {
            if let Some((time, truth)) = master.next_if(|(time, _)| *time <= sample.time) {
                aligner.push_master(&Solution {
                    mode: Mode::Navigating,
                    position: Some(Estimate { value: truth.position, sd: None }),
                    velocity_ned: Some(Estimate { value: truth.velocity_ned, sd: None }),
                    body_to_ned: Some(Estimate { value: truth.body_to_ned, sd: None }),
                    heading_known: true,
                    ..Solution::unknown(*time, truth.rate)
                });
            }
            aligner.push_slave(sample);
        }
        let status = Status { slave: Some("mems".into()), ..aligner.status() };
        assert!(status.estimates.is_some());
        assert_crosses_the_bus(&status);
    }
}
