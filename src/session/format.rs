//! The part of a session that navd reads back: the setup and the events. It is a stored format, so
//! whatever is written here must stay readable.

use anyhow::{Context, Result, ensure};

use crate::pipeline::{Event, EventKind, Pipeline, PortEvent, Setup};
use crate::ros::cdr::{CdrReader, CdrWriter};
use crate::time::Monotonic;

/// Version 2 only has more kinds of event than version 1, and version 3 more kinds of sensor in its
/// config, so one reader serves all.
pub const FORMAT_VERSION: u32 = 3;
/// The ids of these two channels are fixed, so that a file can be read even if the records that
/// name its channels are damaged.
pub const SETUP_CHANNEL: u16 = 1;
pub const EVENT_CHANNEL: u16 = 2;
/// The seconds between checkpoints. A replay that has met damage is exact again from the next one.
pub const CHECKPOINT_EVERY_S: f64 = 30.0;

const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("NAVD_BUILD"));

pub const SETUP_FIELDS: &str = "\
uint32 format_version
string build
string config
string[] calibrations
uint8[] checkpoint
";

pub const EVENT_FIELDS: &str = "\
uint8 TICK=0
uint8 BYTES=1
uint8 OPENED=2
uint8 CLOSED=3
uint8 HANDSHAKE_BYTES=4
uint8 IDENTIFIED=5
uint8 HANDSHAKE_FAILED=6
uint8 CALIBRATE=7
uint8 RUN_GIMBALS=8
uint8 PULSE=9
uint8 PULSE_FAILED=10
uint8 kind
uint8 sensor
uint8[] data
";

const TICK: u8 = 0;
const BYTES: u8 = 1;
const OPENED: u8 = 2;
const CLOSED: u8 = 3;
const HANDSHAKE_BYTES: u8 = 4;
const IDENTIFIED: u8 = 5;
const HANDSHAKE_FAILED: u8 = 6;
const CALIBRATE: u8 = 7;
const RUN_GIMBALS: u8 = 8;
const PULSE: u8 = 9;
const PULSE_FAILED: u8 = 10;

/// One MCAP message.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub channel: u16,
    /// The number of the event that this message holds or results from. A setup has the next
    /// event's number.
    pub sequence: u32,
    pub time: Monotonic,
    /// When the pipeline had finished handling that event.
    pub published: Monotonic,
    pub data: Vec<u8>,
}

impl Message {
    pub fn is_event(&self) -> bool {
        self.channel == EVENT_CHANNEL
    }
}

pub fn encode_event(kind: &EventKind) -> Vec<u8> {
    let write = |kind: u8, sensor: usize, data: &[u8]| {
        CdrWriter::new().number([kind]).number([sensor as u8]).bytes(data).finish()
    };
    let (sensor, news) = match kind {
        EventKind::Tick => return write(TICK, 0, &[]),
        EventKind::Calibrate(sensor, text) => return write(CALIBRATE, *sensor, text.as_bytes()),
        EventKind::RunGimbals(running) => return write(RUN_GIMBALS, 0, &[u8::from(*running)]),
        EventKind::Pulse(Ok(time)) => return write(PULSE, 0, &time.0.to_le_bytes()),
        EventKind::Pulse(Err(cause)) => return write(PULSE_FAILED, 0, cause.as_bytes()),
        EventKind::Port(sensor, news) => (sensor, news),
    };
    match news {
        PortEvent::Bytes(bytes) => write(BYTES, *sensor, bytes),
        PortEvent::Opened { batching_ms, has_wire } => {
            write(OPENED, *sensor, &[*batching_ms, u8::from(*has_wire)])
        }
        PortEvent::Closed(cause) => write(CLOSED, *sensor, cause.as_bytes()),
        PortEvent::HandshakeBytes(bytes) => write(HANDSHAKE_BYTES, *sensor, bytes),
        PortEvent::Identified(identity) => write(IDENTIFIED, *sensor, identity.as_bytes()),
        PortEvent::HandshakeFailed(cause) => write(HANDSHAKE_FAILED, *sensor, cause.as_bytes()),
    }
}

pub fn decode_event(message: &Message) -> Option<Event> {
    let mut fields = CdrReader::new(&message.data)?;
    let ([kind], [sensor], data) = (fields.number()?, fields.number()?, fields.bytes()?);
    let text = || String::from_utf8_lossy(data).into_owned();
    let event = |kind| Some(Event { time: message.time, kind });
    let news = match kind {
        TICK => return event(EventKind::Tick),
        CALIBRATE => return event(EventKind::Calibrate(sensor.into(), text())),
        RUN_GIMBALS => return event(EventKind::RunGimbals(*data.first()? != 0)),
        PULSE => {
            return event(EventKind::Pulse(Ok(Monotonic(i64::from_le_bytes(
                *data.first_chunk()?,
            )))));
        }
        PULSE_FAILED => return event(EventKind::Pulse(Err(text()))),
        BYTES => PortEvent::Bytes(data.to_vec()),
        OPENED => PortEvent::Opened { batching_ms: *data.first()?, has_wire: *data.get(1)? != 0 },
        CLOSED => PortEvent::Closed(text()),
        HANDSHAKE_BYTES => PortEvent::HandshakeBytes(data.to_vec()),
        IDENTIFIED => PortEvent::Identified(text()),
        HANDSHAKE_FAILED => PortEvent::HandshakeFailed(text()),
        _ => return None,
    };
    event(EventKind::Port(sensor.into(), news))
}

/// Encodes the setup with a checkpoint of the pipeline, so that a replay can start here.
pub fn encode_setup(setup: &Setup, pipeline: &Pipeline) -> Vec<u8> {
    let mut checkpoint = Vec::new();
    if ciborium::into_writer(pipeline, &mut checkpoint).is_err() {
        checkpoint.clear();
    }
    let texts = &setup.calibration_texts;
    let head =
        CdrWriter::new().number(FORMAT_VERSION.to_le_bytes()).text(BUILD).text(&setup.config_text);
    texts
        .iter()
        .fold(head.length(texts.len()), |writer, text| writer.text(text))
        .bytes(&checkpoint)
        .finish()
}

pub struct StoredSetup {
    pub format_version: u32,
    pub build: String,
    pub setup: Setup,
    checkpoint: Vec<u8>,
}

impl StoredSetup {
    pub fn decode(data: &[u8]) -> Result<Self> {
        const FOREIGN: &str = "this MCAP file was not written by navd";
        let mut fields = CdrReader::new(data).context(FOREIGN)?;
        let format_version = u32::from_le_bytes(fields.number().context(FOREIGN)?);
        ensure!(
            format_version <= FORMAT_VERSION,
            "it has session format {format_version}, and this navd reads up to {FORMAT_VERSION}; upgrade navd"
        );
        let mut rest = || {
            let (build, config) = (fields.text()?, fields.text()?);
            let calibrations =
                (0..fields.length()?).map(|_| fields.text()).collect::<Option<_>>()?;
            Some((build, config, calibrations, fields.bytes()?.to_vec()))
        };
        let (build, config, calibrations, checkpoint) = rest().context(FOREIGN)?;
        let setup = Setup::parse(config, calibrations).context("the config stored in it")?;
        Ok(Self { format_version, build, setup, checkpoint })
    }

    /// The pipeline in the checkpoint. `None` if another build wrote it, whose state may mean
    /// something else.
    pub fn pipeline(&self) -> Option<Pipeline> {
        (self.build == BUILD).then(|| ciborium::from_reader(&self.checkpoint[..]).ok())?
    }
}
