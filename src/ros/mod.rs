//! ROS 2 messages, which let common viewers open a session.

pub mod cdr;
pub mod messages;
pub mod schemas;
