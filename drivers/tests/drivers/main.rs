//! Every driver through the public `Decoder`, on real, made-up and random bytes.

mod captures;
mod gpsd;
mod packets;
mod properties;
mod support;
mod vehicle;
