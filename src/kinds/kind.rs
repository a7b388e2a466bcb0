//! What the file of a kind of measurement provides.

use anyhow::Result;
use navd_drivers::{Quality, Reading};

use super::imu_columns::ImuColumns;
use crate::config::Sensor;
use crate::measurement::Measurement;
use crate::table::Table;
use crate::time::Monotonic;

pub struct Kind {
    /// What a message calls several of these, as in "no fixes below the header".
    pub plural: &'static str,
    /// Converts a driver's reading that was valid at the given time. `None` if it is another kind's.
    pub from_reading: fn(&Reading, Monotonic) -> Option<Measurement>,
    /// The topics that each such sensor has in a session. A topic's place here fixes its channel
    /// id, which is stored, so new topics go at the end. There is room for ten.
    pub topics: &'static [Topic],
    /// The header line of a sensor's exported table.
    pub header: fn(&Sensor) -> String,
    /// Finds this kind's columns in a table, and reads its rows.
    pub read_table: fn(Table) -> Result<Box<dyn Stream>>,
}

pub struct Topic {
    /// The end of the topic's name, after `/sensors/NAME/`.
    pub leaf: &'static str,
    /// The ROS message type.
    pub schema: &'static str,
    /// The type's fields, unless `ros::schemas` has them.
    pub own_fields: &'static str,
}

impl Topic {
    /// A topic whose type `ros::schemas` defines.
    pub const fn standard(leaf: &'static str, schema: &'static str) -> Self {
        Self { leaf, schema, own_fields: "" }
    }
}

/// Takes the ROS messages that one measurement is recorded as.
pub struct Messages<'a> {
    /// The sensor's name, which is also the name of its ROS frame.
    pub frame: &'a str,
    /// The receiver's own rating, if the measurement is a fix.
    pub fix_quality: Option<Quality>,
    pub send: &'a mut dyn FnMut(Destination, Vec<u8>),
}

pub enum Destination {
    /// The sensor's topic at this place in [`Kind::topics`].
    Topic(usize),
    /// The session's shared topic that ties the host's clock to UTC.
    Utc,
}

/// One sensor's measurements from a recording, in time order and without any calibration.
pub trait Stream {
    /// The next measurement, or `None` at the end.
    fn read(&mut self) -> Result<Option<Measurement>>;

    /// Which quantities an IMU's samples can have.
    fn imu_columns(&self) -> ImuColumns {
        ImuColumns::ALL
    }

    /// Makes an IMU's stream also give the samples that lack angular rates, as a magnetometer's
    /// log has them. Each repeats the last known rates, or has zeros.
    fn keep_samples_without_rates(&mut self) {}
}
