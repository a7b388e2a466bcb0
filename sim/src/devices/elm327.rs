//! A virtual ELM327 adapter in a car's OBD-II socket.

/// A real adapter's buffer holds about this many letters of a command.
const LONGEST_COMMAND: usize = 32;

#[derive(Default)]
pub struct VirtualElm327 {
    command: String,
    is_echo_off: bool,
    has_protocol: bool,
}

impl VirtualElm327 {
    /// What it sends back. `speed` is in m/s, and is `None` while the ignition is off.
    pub fn answer(&mut self, heard: &[u8], speed: Option<f64>) -> Vec<u8> {
        let mut reply = Vec::new();
        for &byte in heard {
            reply.extend((!self.is_echo_off).then_some(byte));
            if byte == b'\r' {
                reply.extend(format!("{}\r\r>", self.obey(speed)).bytes());
            } else if self.command.len() < LONGEST_COMMAND {
                self.command.push(byte.into());
            }
        }
        reply
    }

    fn obey(&mut self, speed: Option<f64>) -> String {
        let command = std::mem::take(&mut self.command);
        let search = if self.has_protocol { "" } else { "SEARCHING...\r" };
        match (&*command, speed) {
            ("ATZ", _) => {
                *self = Self::default();
                "\r\rELM327 v1.5".into()
            }
            ("ATE0" | "ATL0" | "ATH0" | "ATSP0", _) => {
                self.is_echo_off |= command == "ATE0";
                "OK".into()
            }
            ("010D", Some(speed)) => {
                self.has_protocol = true;
                format!("{search}41 0D {:02X} ", (speed.abs() * 3.6).round() as u8)
            }
            ("010D", None) if self.has_protocol => "NO DATA".into(),
            ("010D", None) => format!("{search}UNABLE TO CONNECT"),
            _ => "?".into(),
        }
    }
}
