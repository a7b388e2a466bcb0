use std::fs;
use std::path::{Path, PathBuf};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::batch::Batch;
use super::imu_samples::ImuChoice;
use super::renavigate::{Renavigation, RenavigationEvent};
use super::replay::{Replay, ReplayStep};
use super::writer::SessionWriter;
use super::{repair, verify};
use crate::config::Role;
use crate::export::session::export;
use crate::import;
use crate::pipeline::scripted::{MPU, START, Script, solutions};
use crate::pipeline::{Event, EventKind, Output};
use crate::sim::rig;
use crate::table::TableFlags;

/// A finished session of the script from `from_s` on, with a checkpoint every four seconds.
fn record(script: &Script, from_s: f64) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = SessionWriter::new(&mut file, &script.setup).unwrap();
    let (mut batch, mut ticks) = (Batch::default(), 0);
    script.play(|pipeline, event, outputs| {
        if ticks > 0 {
            batch.push_event(event.clone(), outputs, event.time);
        }
        batch.take().encode(&script.setup.config, |message| writer.write(message)).unwrap();
        if event.kind == EventKind::Tick && event.time >= START.plus_seconds(from_s) {
            if ticks % 40 == 0 {
                batch.open_with_setup(event.time, &script.setup, pipeline);
                writer.write(&batch.take().setup.unwrap()).unwrap();
            }
            ticks += 1;
        }
        if event.kind == EventKind::Tick && ticks % 4 == 0 {
            writer.flush().unwrap();
        }
    });
    writer.finish().unwrap();
    file
}

fn saved(folder: &TempDir, bytes: &[u8]) -> PathBuf {
    let path = folder.path().join("session.mcap");
    fs::write(&path, bytes).unwrap();
    path
}

fn replayed(path: &Path) -> anyhow::Result<(Replay, Vec<Event>, Vec<Output>)> {
    let (mut replay, mut events, mut all) = (Replay::open(path)?, vec![], vec![]);
    replay.run(|_, step| {
        if let ReplayStep::Event(event, outputs) = step {
            events.push(event.clone());
            all.extend_from_slice(outputs);
        }
        Ok(())
    })?;
    Ok((replay, events, all))
}

/// Through the `mcap` crate's strict reader, with the index and every checksum.
fn count_strictly(path: &Path) -> usize {
    let bytes = fs::read(path).unwrap();
    let count = mcap::MessageStream::new(&bytes).unwrap().map(Result::unwrap).count();
    assert_eq!(
        mcap::Summary::read(&bytes).unwrap().unwrap().stats.unwrap().message_count,
        count as u64
    );
    count
}

#[test]
fn a_replay_is_the_live_run_bit_for_bit_wherever_the_recording_began() {
    let (script, folder) = (Script::new(1, 14.0), TempDir::new().unwrap());
    let live = solutions(&script.run().1);
    for from_s in [0.0, 0.3, 2.0, 7.0] {
        let path = saved(&folder, &record(&script, from_s));
        let (replay, events, outputs) = replayed(&path).unwrap();
        assert!(replay.condition.finished && replay.condition.is_intact());
        assert!(script.events.ends_with(&events));
        let again = solutions(&outputs);
        assert!(again.len() > 800 && live.ends_with(&again), "from {from_s} s");
        let agreement = verify::verify(&mut Replay::open(&path).unwrap()).unwrap();
        assert!(agreement.identical > 3000 && agreement.different == 0);
    }
}

#[test]
fn a_session_cut_at_any_byte_keeps_all_but_its_last_chunk() {
    let (script, folder) = (Script::new(2, 3.0), TempDir::new().unwrap());
    let (whole, repaired) = (record(&script, 0.0), folder.path().join("repaired.mcap"));
    let (_, all_events, _) = replayed(&saved(&folder, &whole)).unwrap();
    let chunks = mcap::Summary::read(&whole).unwrap().unwrap().chunk_indexes;
    let ends: Vec<_> = chunks
        .iter()
        .map(|chunk| (chunk.chunk_start_offset + chunk.chunk_length) as usize)
        .collect();
    let near_edges = ends.iter().flat_map(|end| end - 1..end + 2);
    for cut in (0..40).chain(near_edges).chain((0..whole.len()).step_by(4999)) {
        let path = saved(&folder, &whole[..cut]);
        let Some(last_whole) = ends.iter().rposition(|&end| end <= cut) else {
            let cause = format!("{:#}", replayed(&path).err().unwrap());
            assert!(cause.contains("cut short") || cause.contains("empty"), "{cause}");
            continue;
        };
        let (replay, events, _) = replayed(&path).unwrap();
        assert!(
            !replay.condition.finished
                && replay.condition.is_intact()
                && all_events.starts_with(&events)
        );
        let kept_until = events.last().map_or(START, |event| event.time);
        assert_eq!(kept_until.0 as u64, chunks[last_whole].message_end_time, "cut at {cut}");
        repair::repair(&path, &repaired).unwrap();
        assert!(count_strictly(&repaired) > events.len());
        assert_eq!(replayed(&repaired).unwrap().1, events);
    }
}

#[test]
fn damage_costs_one_chunk_and_the_replay_is_exact_again_at_the_next_checkpoint() {
    let (script, folder) = (Script::new(3, 9.0), TempDir::new().unwrap());
    let (whole, live) = (record(&script, 0.0), solutions(&script.run().1));
    let chunk = &mcap::Summary::read(&whole).unwrap().unwrap().chunk_indexes[6];
    let start = chunk.chunk_start_offset as usize;
    // The opcode, the lengths, the checksum, the signature and the data.
    for offset in [0, 2, 7, 26, 31, 34, 42, 45, 55, 900, chunk.chunk_length as usize / 2] {
        let mut bytes = whole.clone();
        bytes[start + offset] ^= 0x55;
        let path = saved(&folder, &bytes);
        let (replay, events, outputs) = replayed(&path).unwrap();
        let condition = replay.condition;
        assert!(
            condition.gaps == 1 && (0.3..0.5).contains(&condition.missing_s),
            "{offset}: {condition:?}"
        );
        assert_eq!(events.len() + condition.missing_events as usize + 5, script.events.len());
        let again = solutions(&outputs);
        assert!(live.ends_with(&again[again.len() - 550..]));
        assert!(verify::verify(&mut Replay::open(&path).unwrap()).unwrap().different > 0);

        let repaired = folder.path().join("repaired.mcap");
        assert_eq!(
            repair::repair(&path, &repaired).unwrap().condition.missing_events,
            condition.missing_events
        );
        assert!(count_strictly(&repaired) > events.len());
    }
}

#[test]
fn random_damage_never_panics_and_never_invents_an_event() {
    let (script, folder) = (Script::new(4, 5.0), TempDir::new().unwrap());
    let whole = record(&script, 0.0);
    let mut readable = 0;
    for seed in 0..100 {
        let (mut bytes, mut random) = (whole.clone(), StdRng::seed_from_u64(seed));
        for _ in 0..random.random_range(1..6) {
            let at = random.random_range(0..bytes.len() - 4096);
            match random.random_range(0..3) {
                0 => bytes[at] = random.random(),
                1 => bytes[at..at + 4096].fill(0),
                _ => drop(bytes.drain(at..at + random.random_range(1..4096))),
            }
        }
        let Ok((_, events, _)) = replayed(&saved(&folder, &bytes)) else { continue };
        let mut original = script.events.iter();
        assert!(events.iter().all(|event| original.any(|it| it == event)), "seed {seed}");
        readable += 1;
    }
    assert!(readable > 90);
}

#[test]
fn foreign_files_are_named_as_such() {
    let folder = TempDir::new().unwrap();
    let mut other = mcap::Writer::new(std::io::Cursor::new(Vec::new())).unwrap();
    other.finish().unwrap();
    let mut newer = Vec::new();
    let script = Script::new(1, 1.0);
    let mut batch = Batch::default();
    batch.open_with_setup(START, &script.setup, &script.run().0);
    let mut setup = batch.setup.unwrap();
    setup.data[4] = 99;
    SessionWriter::new(&mut newer, &script.setup).unwrap().write(&setup).unwrap();
    let cases = [
        (&b""[..], "empty"),
        (b"t,gx,gy,gz\n0,0,0,0\n", "not an MCAP file"),
        (&other.into_inner().into_inner(), "not written by navd"),
        (&newer, "format 99"),
    ];
    for (bytes, wanted) in cases {
        let cause = format!("{:#}", replayed(&saved(&folder, bytes)).err().unwrap());
        assert!(cause.contains("session.mcap") && cause.contains(wanted), "{cause}");
    }
}

#[test]
fn an_export_reads_back_exactly_and_in_utc() {
    let (script, folder) = (Script::new(5, 14.0), TempDir::new().unwrap());
    let out = folder.path().join("out");
    assert!(export(&saved(&folder, &record(&script, 0.0)), &out).unwrap().utc);
    let rates = |sensor: usize| {
        let outputs = script.run().1;
        let own = outputs.iter().filter_map(Output::measurement).filter(|it| it.sensor == sensor);
        own.map(|it| it.raw_imu.as_ref().unwrap().sample.gyro).collect::<Vec<_>>()
    };
    let open = |name| import::open(&out.join(name), &TableFlags::default()).unwrap();
    let samples = open("sensors/mems.csv").read_imus(&[ImuChoice::Raw(0)]).unwrap().remove(0);
    assert_eq!(samples.iter().map(|sample| sample.gyro).collect::<Vec<_>>(), rates(rig::TARGET));

    let mut fixes = open("sensors/gps.csv").stream_of(Role::Gnss).unwrap();
    let fixes: Vec<_> = std::iter::from_fn(|| fixes.read().unwrap()).collect();
    assert_eq!(fixes.len(), 70);
    for (index, fix) in fixes.iter().enumerate() {
        assert!((fix.time().0 - rig::START.plus_seconds(index as f64 * 0.2).0).abs() < 1_000_000);
    }
    let board_output = fs::read_to_string(out.join("sensors/mems.bin")).unwrap();
    assert!(board_output.lines().count() > samples.len());
}

#[test]
fn a_calibration_installed_in_mid_run_acts_alike_live_on_replay_and_afresh() {
    let mut script = Script::new(4, 8.0);
    let plain = solutions(&script.run().1);
    let compass =
        "format_version = 1\n[mag]\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nbias = [1, 2, 3]";
    for (t, text) in [(3.0, compass), (6.0, "")] {
        let kind = EventKind::Calibrate(MPU, text.into());
        script.events.push(Event { time: START.plus_seconds(t), kind });
    }
    script.events.sort_by_key(|event| event.time);
    let live = solutions(&script.run().1);
    assert!(live != plain);

    let folder = TempDir::new().unwrap();
    let path = saved(&folder, &record(&script, 0.0));
    assert!(solutions(&replayed(&path).unwrap().2) == live);
    let (ways, mut renavigated) =
        ([Renavigation { only: None, keeps_forward_log: false }], Vec::new());
    let run = Replay::open(&path).unwrap().renavigate(&script.setup.config, &ways, |_, step| {
        if let RenavigationEvent::Solution { solution, .. } = step {
            renavigated.push(*solution);
        }
        Ok(())
    });
    run.unwrap();
    assert!(renavigated.iter().eq(live.iter().map(|it| &it.solution)));
}
