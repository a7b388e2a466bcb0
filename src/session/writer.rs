//! Writes a session as MCAP.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use mcap::records::{MessageHeader, Metadata};
use mcap::write::NoSeek;

use super::channels;
use super::format::{FORMAT_VERSION, Message, SETUP_CHANNEL};
use crate::pipeline::Setup;
use crate::ros::schemas;

/// The largest chunk before compression. A damaged chunk is lost whole, so chunks are kept small.
const CHUNK_BYTES: u64 = 256 * 1024;

pub struct SessionWriter<W: Write> {
    mcap: mcap::Writer<NoSeek<W>>,
}

impl<W: Write> SessionWriter<W> {
    pub fn new(sink: W, setup: &Setup) -> Result<Self> {
        // With seeking off, a chunk reaches the file only when it is whole, so killing the daemon
        // leaves no chunk header with a wrong length.
        let mut mcap = mcap::WriteOptions::new()
            .profile("ros2")
            .library(concat!("navd ", env!("CARGO_PKG_VERSION")))
            .compression(Some(mcap::Compression::Lz4))
            .chunk_size(Some(CHUNK_BYTES))
            .disable_seeking(true)
            .create(NoSeek::new(sink))?;
        let metadata =
            [("format_version", FORMAT_VERSION.to_string()), ("config", setup.config_text.clone())];
        let metadata = metadata.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
        mcap.write_metadata(&Metadata { name: "navd".into(), metadata })?;
        for channel in channels::all(&setup.config) {
            let definition = schemas::definition(channel.schema, channel.own_fields);
            let schema = mcap.add_schema(
                &channel.schema.replace('/', "/msg/"),
                "ros2msg",
                definition.as_bytes(),
            )?;
            mcap.add_channel_with_id(channel.id, schema, &channel.topic, "cdr", &BTreeMap::new())?;
        }
        Ok(Self { mcap })
    }

    pub fn write(&mut self, message: &Message) -> Result<()> {
        let [log_time, publish_time] =
            [message.time, message.published].map(|it| it.0.max(0).unsigned_abs());
        let header = MessageHeader {
            channel_id: message.channel,
            sequence: message.sequence,
            log_time,
            publish_time,
        };
        self.mcap.write_to_known_channel(&header, &message.data)?;
        // Nothing can be read without a setup, so it is flushed at once. That also gives it a chunk
        // of its own, which damage to later data cannot reach.
        if message.channel == SETUP_CHANNEL {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.mcap.flush()?)
    }

    /// Writes the index and the footer. Dropping the writer would do so too, but would hide an
    /// error.
    pub fn finish(mut self) -> Result<()> {
        self.mcap.finish()?;
        Ok(self.mcap.into_inner().flush()?)
    }
}
