//! What Linux says of a port, in /dev, /proc and /sys.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{Gid, Group, User};

use super::problem::Problem;

const SERVICE_USER: &str = "navd";
const NO_CONSOLE: &str =
    "in raspi-config, Interface Options, Serial Port: login shell off, hardware on; then reboot";

pub struct System {
    root: PathBuf,
}

impl System {
    pub fn at(root: &Path) -> Self {
        Self { root: root.to_owned() }
    }

    fn path(&self, path: &str) -> PathBuf {
        path.strip_prefix('/').map_or(path.into(), |relative| self.root.join(relative))
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_default()
    }

    fn entries(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        let mut names: Vec<_> =
            entries.map(|it| format!("{folder}/{}", it.file_name().display())).collect();
        names.sort();
        names
    }

    /// The device that a port's links lead to.
    fn real(&self, port: &str) -> Option<PathBuf> {
        fs::canonicalize(self.path(port)).ok()
    }

    fn kernel_name(&self, port: &str) -> Option<String> {
        Some(self.real(port)?.file_name()?.to_str()?.to_owned())
    }

    pub fn exists(&self, port: &str) -> bool {
        self.path(port).exists()
    }

    pub fn likely_ports(&self) -> String {
        let mut ports = self.entries("/dev/serial/by-id");
        ports.extend(
            ["/dev/serial0", "/dev/i2c-1"]
                .into_iter()
                .filter(|it| self.exists(it))
                .map(String::from),
        );
        if ports.is_empty() {
            return "No USB serial adapter is plugged in.".into();
        }
        format!("This machine has: {}", ports.join(" "))
    }

    pub fn serial_problems(&self, port: &str) -> Vec<Problem> {
        let Some(name) = self.kernel_name(port) else { return Vec::new() };
        let is_console =
            self.read("/sys/class/tty/console/active").split_whitespace().any(|it| it == name);
        let console =
            is_console.then(|| Problem::new("it is the kernel's serial console", NO_CONSOLE));
        let timer = format!("/sys/bus/usb-serial/devices/{name}/latency_timer");
        let slow = self.read(&timer).trim().parse().ok().filter(|&ms: &u32| ms > 1).map(|ms| {
            Problem::new(
                format!("its USB latency timer is {ms} ms, so samples come in clumps"),
                format!("navd asks for 1 ms when it opens the port; if `navctl status` still warns, run `echo 1 | sudo tee {timer}`"),
            )
        });
        console.into_iter().chain(slow).chain(self.closed_to_service(port)).collect()
    }

    fn closed_to_service(&self, port: &str) -> Option<Problem> {
        let (user, found) =
            (User::from_name(SERVICE_USER).ok()??, fs::metadata(self.path(port)).ok()?);
        let group = Group::from_gid(Gid::from_raw(found.gid())).ok()??;
        let is_member = user.gid == group.gid || group.mem.contains(&user.name);
        let bits = if user.uid.as_raw() == found.uid() {
            6
        } else if is_member {
            3
        } else {
            0
        };
        let remedy =
            "give the port to the group `dialout` with a udev rule, as in the package's examples";
        (found.mode() >> bits & 6 != 6)
            .then(|| Problem::new("the service's user, navd, may not open it", remedy))
    }

    /// Finds another program that has the port open. Listening as well would take bytes from that
    /// program.
    pub fn holder(&self, port: &str) -> Option<Problem> {
        let device = self.real(port)?;
        let own = format!("/proc/{}", std::process::id());
        let is_process =
            |folder: &String| folder[6..].bytes().all(|it| it.is_ascii_digit()) && *folder != own;
        self.entries("/proc").into_iter().filter(is_process).find_map(|process| {
            let program = self.read(&format!("{process}/comm")).trim().to_owned();
            let holds = match fs::read_dir(self.path(&format!("{process}/fd"))) {
                Ok(files) => files.flatten().any(|it| fs::read_link(it.path()).is_ok_and(|it| it == device)),
                // Another user's open files cannot be listed, but these two programs name their
                // port on their command line.
                Err(_) if ["gpsd", "agetty"].contains(&program.as_str()) => {
                    let words = self.read(&format!("{process}/cmdline"));
                    let names = |word: &str| [word, &format!("/dev/{word}")].iter().any(|it| self.real(it).as_ref() == Some(&device));
                    words.split('\0').any(names)
                }
                Err(_) => false,
            };
            let remedy = match program.as_str() {
                "gpsd" => "read it through gpsd, with driver = \"gpsd\" and port = \"tcp://localhost:2947\"; or run `sudo systemctl disable --now gpsd.socket gpsd`",
                "agetty" | "getty" | "login" => NO_CONSOLE,
                "navd" => "see `navctl status`; to listen here, first run `sudo systemctl stop navd`",
                "ModemManager" => "run `sudo systemctl disable --now ModemManager`",
                _ => "stop that program",
            };
            holds.then(|| Problem::new(format!("{} (process {}) holds it", program.escape_debug(), &process[6..]), remedy))
        })
    }

    pub fn cannot_open(&self, port: &str, error: &io::Error) -> Problem {
        let group =
            || Group::from_gid(Gid::from_raw(fs::metadata(self.path(port)).ok()?.gid())).ok()?;
        match error.kind() {
            ErrorKind::NotFound if port == "/dev/serial0" => {
                Problem::new("it does not exist: the serial pins are off", NO_CONSOLE)
            }
            ErrorKind::NotFound => Problem::new(
                "it does not exist",
                format!("plug the device in, or correct the name. {}", self.likely_ports()),
            ),
            ErrorKind::PermissionDenied => Problem::new(
                "you may not open it",
                match group().filter(|group| group.gid.as_raw() != 0) {
                    Some(group) => format!(
                        "run `sudo usermod -aG {} $USER` and log in again, or use sudo",
                        group.name
                    ),
                    None => "use sudo".into(),
                },
            ),
            ErrorKind::ResourceBusy => Problem::new(
                "another program holds it",
                "if that is navd, run `sudo systemctl stop navd`; with sudo, doctor names the program",
            ),
            _ if error.raw_os_error() == Some(Errno::ENOTTY as i32) => Problem::new(
                "it is not a serial port",
                "for a file of device bytes, use `navctl decode`",
            ),
            _ => Problem::new(
                format!("it cannot be opened ({error})"),
                "check the name, and the kernel's log",
            ),
        }
    }

    /// The bus's clock rate, if a device tree states it.
    pub fn i2c_clock_hz(&self, port: &str) -> Option<u32> {
        let file =
            format!("/sys/bus/i2c/devices/{}/of_node/clock-frequency", self.kernel_name(port)?);
        Some(u32::from_be_bytes(fs::read(self.path(&file)).ok()?.try_into().ok()?))
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;
    use crate::cli::doctor::i2c::too_slow;

    #[test]
    fn a_pis_usual_obstacles_are_each_named_with_a_remedy() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for (path, bytes) in [
            ("dev/ttyS0", &b""[..]),
            ("dev/ttyUSB0", b""),
            ("dev/ttyUSB1", b""),
            ("dev/i2c-1", b""),
            ("proc/41/comm", b"gpsd\n"),
            ("proc/41/fd/0", b""),
            ("proc/42/comm", b"agetty\n"),
            ("proc/42/cmdline", b"/sbin/agetty\0--keep-baud\0ttyS0\0"),
            ("sys/class/tty/console/active", b"ttyS0 tty1\n"),
            ("sys/bus/usb-serial/devices/ttyUSB0/latency_timer", b"16\n"),
            ("sys/bus/usb-serial/devices/ttyUSB1/latency_timer", b"1\n"),
            ("sys/bus/i2c/devices/i2c-1/of_node/clock-frequency", &100_000u32.to_be_bytes()),
        ] {
            fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            fs::write(root.join(path), bytes).unwrap();
        }
        symlink("ttyS0", root.join("dev/serial0")).unwrap();
        symlink(root.join("dev/ttyUSB0"), root.join("proc/41/fd/3")).unwrap();
        let system = System::at(&root);
        let found = |port| format!("{:?}", (system.serial_problems(port), system.holder(port)));
        for (port, wanted) in [
            ("/dev/serial0", ["serial console", "agetty (process 42)", "login shell off"]),
            ("/dev/ttyUSB0", ["timer is 16 ms", "gpsd (process 41)", "tcp://localhost:2947"]),
        ] {
            assert!(wanted.iter().all(|part| found(port).contains(part)), "{}", found(port));
        }
        assert!(
            !found("/dev/ttyUSB1").contains("timer") && system.holder("/dev/ttyUSB1").is_none()
        );
        assert_eq!(too_slow(&system, "/dev/i2c-1", 200.0), None);
        assert!(too_slow(&system, "/dev/i2c-1", 500.0).unwrap().remedy.contains("400000"));
        assert_eq!(
            system.cannot_open("/dev/ttyS0", &ErrorKind::PermissionDenied.into()).cause,
            "you may not open it"
        );
    }
}
