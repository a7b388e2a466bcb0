//! Remembers roughly where the gimbals stand, because a servo forgets its count of whole turns when
//! it loses power.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tokio::task::JoinHandle;

use crate::config::{parse_toml, read_text};
use crate::export::whole_file::write_text;

const FILE: &str = "gimbal-angles.toml";
/// The angles are saved after moving this many radians. That is well within the half turn that
/// would make the count ambiguous, and more than a ship rolls, so waves cause no writes.
const SAVE_EVERY: f64 = PI / 3.0;

#[derive(Deserialize)]
struct Stored {
    inner_deg: f64,
    outer_deg: f64,
}

pub struct Turns {
    path: PathBuf,
    latest: Option<[f64; 2]>,
    saved: Option<[f64; 2]>,
    saving: Option<JoinHandle<()>>,
    /// The servos have just been set up, so their next angles are accepted even if they differ by a
    /// turn.
    is_fresh: bool,
}

impl Turns {
    pub fn read(directory: &Path) -> Self {
        let path = directory.join(FILE);
        let stored = read_text(&path).and_then(|text| parse_toml::<Stored>(&text));
        let saved = stored.ok().map(|it| [it.inner_deg, it.outer_deg].map(f64::to_radians));
        let saved = saved.filter(|angles| angles.iter().all(|angle| angle.abs() < 1e3));
        Self { path, latest: saved, saved, saving: None, is_fresh: true }
    }

    /// The latest known angles in radians, for setting the servos up. Their next angles are then
    /// accepted.
    pub fn last_known(&mut self) -> Option<[f64; 2]> {
        self.is_fresh = true;
        self.latest
    }

    /// Takes the polled angles, and saves them if they have moved far. Returns false if one has
    /// jumped by over half a turn, which means that its servo has lost count.
    pub fn follow(&mut self, angles: [f64; 2]) -> bool {
        let within =
            |known: [f64; 2], limit| (0..2).all(|it| (known[it] - angles[it]).abs() < limit);
        if !std::mem::take(&mut self.is_fresh) && self.latest.is_some_and(|it| !within(it, PI)) {
            return false;
        }
        self.latest = Some(angles);
        let is_idle = self.saving.as_ref().is_none_or(JoinHandle::is_finished);
        if is_idle && !self.saved.is_some_and(|saved| within(saved, SAVE_EVERY)) {
            self.saved = Some(angles);
            let path = self.path.clone();
            self.saving = Some(tokio::task::spawn_blocking(move || save(&path, angles)));
        }
        true
    }
}

fn save(path: &Path, angles: [f64; 2]) {
    let [inner, outer] = angles.map(f64::to_degrees);
    let text = format!("format_version = 1\ninner_deg = {inner:.1}\nouter_deg = {outer:.1}\n");
    let _ = path.parent().map(std::fs::create_dir_all);
    if let Err(error) = write_text(path, &[], &text) {
        tracing::warn!(
            "{error:#}; after a power cut, turn the gimbals to zero before starting navd"
        );
    }
}
