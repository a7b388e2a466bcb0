//! A session's topics and their schemas. The channels' ids depend on the config alone.

use super::format::{EVENT_CHANNEL, EVENT_FIELDS, SETUP_CHANNEL, SETUP_FIELDS};
use crate::config::{Config, Role};
use crate::kinds;

pub const SOLUTION_IMU: u16 = 3;
pub const SOLUTION_FIX: u16 = 4;
pub const SOLUTION_VELOCITY: u16 = 5;
pub const TRANSFORM: u16 = 6;
pub const UTC: u16 = 7;
pub const AIDS: u16 = 8;
pub const GIMBAL_COMMANDS: u16 = 9;
pub const SOLUTION_CHANNELS: [u16; 4] = [SOLUTION_IMU, SOLUTION_FIX, SOLUTION_VELOCITY, TRANSFORM];

const AID_FIELDS: &str = "std_msgs/Header header\nstring name\nfloat64[] innovation\n\
    float64[] variance\nfloat64 test_ratio\nbool fused\n";

/// The channel of a sensor's topic, given the topic's place in `Kind::topics`.
pub fn of_sensor(sensor: usize, topic: usize) -> u16 {
    (100 + 10 * sensor + topic) as u16
}

pub struct Channel {
    pub id: u16,
    pub topic: String,
    pub schema: &'static str,
    /// The schema's fields if navd defines it, and empty for a standard one.
    pub own_fields: &'static str,
}

pub fn all(config: &Config) -> Vec<Channel> {
    let own = |id, topic: &str, schema, own_fields| Channel {
        id,
        topic: topic.to_owned(),
        schema,
        own_fields,
    };
    let standard = |id, topic: &str, schema| own(id, topic, schema, "");
    let mut channels = vec![
        own(SETUP_CHANNEL, "/navd/setup", "navd_msgs/Setup", SETUP_FIELDS),
        own(EVENT_CHANNEL, "/navd/events", "navd_msgs/Event", EVENT_FIELDS),
        standard(SOLUTION_IMU, "/solution/imu", "sensor_msgs/Imu"),
        standard(SOLUTION_FIX, "/solution/fix", "sensor_msgs/NavSatFix"),
        standard(SOLUTION_VELOCITY, "/solution/velocity", "geometry_msgs/Vector3Stamped"),
        standard(TRANSFORM, "/tf", "tf2_msgs/TFMessage"),
        standard(UTC, "/navd/utc", "sensor_msgs/TimeReference"),
        own(AIDS, "/navd/aids", "navd_msgs/Aid", AID_FIELDS),
    ];
    for (index, sensor) in config.sensors().enumerate() {
        let path = |leaf: &str| format!("/sensors/{}/{leaf}", sensor.name.replace('-', "_"));
        for (place, topic) in kinds::of(sensor.role).topics.iter().enumerate() {
            let id = of_sensor(index, place);
            channels.push(own(id, &path(topic.leaf), topic.schema, topic.own_fields));
        }
        if sensor.role == Role::Gimbal {
            channels.push(standard(GIMBAL_COMMANDS, &path("commands"), "sensor_msgs/JointState"));
        }
    }
    channels
}
