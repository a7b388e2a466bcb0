//! A session's topics and their schemas. Ids follow from the config alone.

use super::format::{EVENT_CHANNEL, EVENT_FIELDS, SETUP_CHANNEL, SETUP_FIELDS};
use crate::config::{Config, Role};

pub const SOLUTION_IMU: u16 = 3;
pub const SOLUTION_FIX: u16 = 4;
pub const SOLUTION_VELOCITY: u16 = 5;
pub const TRANSFORM: u16 = 6;
pub const UTC: u16 = 7;
pub const AIDS: u16 = 8;
pub const GIMBAL_COMMANDS: u16 = 9;
pub const SOLUTION_CHANNELS: [u16; 4] = [SOLUTION_IMU, SOLUTION_FIX, SOLUTION_VELOCITY, TRANSFORM];

/// The channel of a sensor's samples or fixes.
pub fn readings(sensor: usize) -> u16 {
    100 + 10 * sensor as u16
}

pub fn magnetic_field(sensor: usize) -> u16 {
    readings(sensor) + 1
}

pub struct Channel {
    pub id: u16,
    pub topic: String,
    pub schema: &'static str,
}

pub fn all(config: &Config) -> Vec<Channel> {
    let channel = |id, topic: &str, schema| Channel { id, topic: topic.to_owned(), schema };
    let mut channels = vec![
        channel(SETUP_CHANNEL, "/navd/setup", "navd_msgs/Setup"),
        channel(EVENT_CHANNEL, "/navd/events", "navd_msgs/Event"),
        channel(SOLUTION_IMU, "/solution/imu", "sensor_msgs/Imu"),
        channel(SOLUTION_FIX, "/solution/fix", "sensor_msgs/NavSatFix"),
        channel(SOLUTION_VELOCITY, "/solution/velocity", "geometry_msgs/Vector3Stamped"),
        channel(TRANSFORM, "/tf", "tf2_msgs/TFMessage"),
        channel(UTC, "/navd/utc", "sensor_msgs/TimeReference"),
        channel(AIDS, "/navd/aids", "navd_msgs/Aid"),
    ];
    for (index, sensor) in config.sensors().enumerate() {
        let topic = |leaf: &str| format!("/sensors/{}/{leaf}", sensor.name.replace('-', "_"));
        let mut add = |id, leaf, schema| channels.push(channel(id, &topic(leaf), schema));
        match sensor.role {
            Role::Gnss => add(readings(index), "fix", "sensor_msgs/NavSatFix"),
            Role::Array => add(readings(index), "forces", "navd_msgs/Array"),
            Role::Gimbal => {
                add(readings(index), "joints", "sensor_msgs/JointState");
                add(GIMBAL_COMMANDS, "commands", "sensor_msgs/JointState");
            }
            Role::Reference | Role::Target | Role::Aux => {
                add(readings(index), "imu", "sensor_msgs/Imu");
                add(magnetic_field(index), "mag", "sensor_msgs/MagneticField");
            }
        }
    }
    channels
}

/// Each type comes before those that it contains.
const TYPES: [(&str, &str); 18] = [
    ("navd_msgs/Setup", SETUP_FIELDS),
    ("navd_msgs/Event", EVENT_FIELDS),
    (
        "navd_msgs/Aid",
        "std_msgs/Header header\nstring name\nfloat64[] innovation\nfloat64[] variance\nfloat64 test_ratio\nbool fused\n",
    ),
    ("navd_msgs/Array", "std_msgs/Header header\nfloat64[] force\nbool[] valid\n"),
    (
        "sensor_msgs/JointState",
        "std_msgs/Header header\nstring[] name\nfloat64[] position\nfloat64[] velocity\nfloat64[] effort\n",
    ),
    (
        "sensor_msgs/Imu",
        "std_msgs/Header header\n\
         geometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n\
         geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n\
         geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance\n",
    ),
    (
        "sensor_msgs/MagneticField",
        "std_msgs/Header header\ngeometry_msgs/Vector3 magnetic_field\nfloat64[9] magnetic_field_covariance\n",
    ),
    (
        "sensor_msgs/NavSatFix",
        "std_msgs/Header header\nsensor_msgs/NavSatStatus status\n\
         float64 latitude\nfloat64 longitude\nfloat64 altitude\n\
         float64[9] position_covariance\nuint8 position_covariance_type\n",
    ),
    ("sensor_msgs/NavSatStatus", "int8 status\nuint16 service\n"),
    (
        "sensor_msgs/TimeReference",
        "std_msgs/Header header\nbuiltin_interfaces/Time time_ref\nstring source\n",
    ),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms\n"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform\n",
    ),
    (
        "geometry_msgs/Transform",
        "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation\n",
    ),
    ("geometry_msgs/Vector3Stamped", "std_msgs/Header header\ngeometry_msgs/Vector3 vector\n"),
    ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z\n"),
    ("geometry_msgs/Quaternion", "float64 x\nfloat64 y\nfloat64 z\nfloat64 w\n"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id\n"),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec\n"),
];

/// The `ros2msg` text of a type: its fields, and then every type that they need.
pub fn definition(schema: &str) -> String {
    let mut text = String::new();
    for (name, fields) in TYPES {
        if name == schema {
            text += fields;
        } else if text.lines().any(|field| field.split([' ', '[']).next() == Some(name)) {
            text += &format!("{}\nMSG: {name}\n{fields}", "=".repeat(80));
        }
    }
    text
}
