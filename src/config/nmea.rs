//! The section `[nmea]`.

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU16;

use anyhow::Result;
use serde::Deserialize;

use super::ensure_within;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Nmea {
    pub tcp_port: Option<NonZeroU16>,
    /// The address that the TCP server listens on.
    pub tcp_address: IpAddr,
    pub udp_port: Option<NonZeroU16>,
    /// The address that UDP datagrams are sent to.
    pub udp_address: IpAddr,
    pub rate_hz: f64,
}

impl Default for Nmea {
    fn default() -> Self {
        let loopback = Ipv4Addr::LOCALHOST.into();
        Self {
            tcp_port: None,
            tcp_address: loopback,
            udp_port: None,
            udp_address: loopback,
            rate_hz: 5.0,
        }
    }
}

impl Nmea {
    pub fn is_on(&self) -> bool {
        self.tcp_port.or(self.udp_port).is_some()
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure_within("nmea.rate_hz", self.rate_hz, 0.1..=50.0)
    }
}
