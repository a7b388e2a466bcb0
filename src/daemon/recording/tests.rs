use std::fs::{self, File};
use std::sync::{Arc, Condvar, Mutex};

use tempfile::TempDir;
use tokio::sync::oneshot;

use super::*;
use crate::pipeline::EventKind;
use crate::pipeline::scripted::{START, Script};
use crate::session::replay::Replay;
use crate::session::verify::verify;

#[derive(Clone, Copy, Default, PartialEq)]
enum Health {
    #[default]
    Working,
    Blocked,
    Full,
}

#[derive(Clone, Default)]
struct Medium(Arc<(Mutex<Health>, Condvar)>);

struct FaultyFile(File, Medium);

impl Write for FaultyFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (health, changed) = &*self.1.0;
        match *changed
            .wait_while(health.lock().unwrap(), |health| *health == Health::Blocked)
            .unwrap()
        {
            Health::Full => Err(io::ErrorKind::StorageFull.into()),
            _ => self.0.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Outcome {
    /// Each file, replayed and verified.
    files: Vec<Replay>,
    recorded_events: u64,
    status: RecordingStatus,
    errors: Vec<String>,
}

/// Records the script on a medium whose health at each time is given.
fn record(mut script: Script, health_at: impl Fn(f64) -> Health) -> Outcome {
    let (folder, medium) = (TempDir::new().unwrap(), Medium::default());
    script.setup.config.recording.directory = folder.path().to_owned();
    let disk = medium.clone();
    let mut recorder = Recorder::new(&script.setup, move |path| {
        Ok(FaultyFile(File::create_new(path)?, disk.clone()))
    })
    .unwrap();
    recorder.start("run", START, &Pipeline::new(&script.setup).unwrap(), oneshot::channel().0);
    let mut errors = Vec::new();
    script.play(|pipeline, event, outputs| {
        recorder.record(event.clone(), outputs, event.time);
        if event.kind == EventKind::Tick {
            let health = health_at(event.time.seconds_since(START));
            *medium.0.0.lock().unwrap() = health;
            medium.0.1.notify_all();
            recorder.tick(event.time, pipeline);
            // The script runs far faster than life, so a working disk is given time to keep up.
            while health != Health::Blocked && recorder.progress.lock().queued_bytes > 0 {
                thread::yield_now();
            }
            assert!(recorder.progress.lock().queued_bytes < MAX_QUEUED_BYTES + (1 << 20));
            errors.extend(recorder.status(event.time).error);
        }
    });
    let (reply, closed) = oneshot::channel();
    recorder.stop(reply);
    closed.blocking_recv().unwrap().unwrap();

    let mut paths: Vec<_> =
        fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort_by_key(|path| path.with_extension(""));
    let mut recorded_events = 0;
    let check = |path: &PathBuf| {
        let mut replay = Replay::open(path).unwrap();
        assert_eq!(verify(&mut replay).unwrap().different, 0);
        let (mut reader, _) = crate::session::reader::SessionReader::open(path).unwrap();
        while let Some(messages) = reader.next_chunk().unwrap() {
            recorded_events += messages.iter().filter(|message| message.is_event()).count() as u64;
        }
        replay
    };
    let (files, status) = (paths.iter().map(check).collect(), recorder.status(START));
    assert_eq!(
        recorded_events + status.lost,
        script.events.len() as u64,
        "every event is kept or counted"
    );
    errors.dedup();
    Outcome { files, recorded_events, status, errors }
}

#[test]
fn a_disk_that_blocks_for_two_seconds_loses_nothing() {
    let outcome = record(Script::new(1, 6.0), |t| {
        if (2.0..4.0).contains(&t) { Health::Blocked } else { Health::Working }
    });
    assert_eq!((outcome.status.lost, outcome.files.len(), outcome.errors.len()), (0, 1, 0));
}

#[test]
fn a_long_block_is_a_counted_gap_after_which_the_replay_is_exact() {
    let outcome = record(Script::new(1, 26.0), |t| {
        if (2.0..22.0).contains(&t) { Health::Blocked } else { Health::Working }
    });
    assert_eq!(outcome.errors, ["the disk cannot keep up"]);
    let condition = outcome.files[0].condition;
    assert!(
        condition.finished
            && condition.gaps == 1
            && condition.missing_events == outcome.status.lost
    );
    assert!(outcome.recorded_events > outcome.status.lost);
}

#[test]
fn recording_resumes_in_a_new_file_once_a_full_disk_has_room() {
    let health = |t: f64| match t as u32 {
        2..4 => Health::Blocked,
        4..9 => Health::Full,
        _ => Health::Working,
    };
    let outcome = record(Script::new(1, 14.0), health);
    assert!(
        matches!(&outcome.errors[..], [error] if error.contains("no storage space")),
        "{:?}",
        outcome.errors
    );
    let [before, after] = &outcome.files[..] else { panic!("{} files", outcome.files.len()) };
    assert!(!before.condition.finished && before.duration_s() > 1.4);
    assert!(after.condition.finished && after.duration_s() > 3.8);
}

#[test]
fn a_long_recording_goes_on_in_a_new_file_without_loss() {
    let mut script = Script::new(1, 1.0);
    let ticks = (1..8000)
        .map(|second| Event { time: START.plus_seconds(second.into()), kind: EventKind::Tick });
    script.events.extend(ticks);
    let outcome = record(script, |_| Health::Working);
    assert_eq!((outcome.status.lost, outcome.files.len()), (0, 3));
    assert!(outcome.files.iter().all(|file| file.condition.finished && file.duration_s() < 3700.0));
}

#[test]
fn a_file_that_has_reached_its_size_is_followed_by_another_without_loss() {
    let mut script = Script::new(1, 20.0);
    script.setup.config.recording.max_file_mb = 1.0;
    let outcome = record(script, |_| Health::Working);
    let (last, full) = outcome.files.split_last().unwrap();
    assert!(outcome.status.lost == 0 && !full.is_empty() && last.condition.finished);
    assert!(
        full.iter()
            .all(|it| it.condition.finished && (1_000_000..1_300_000).contains(&it.file_bytes()))
    );
}
