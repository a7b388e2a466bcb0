//! A temporary folder that is a test's whole world: no program run from it sees the machine's buses.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Process, Run, eventually, in_repository, samples};

/// The rules of a distribution's system bus: a method call or a name needs a policy that allows it.
const SYSTEM_RULES: &str = r#"
    <allow user="*"/>
    <deny own="*"/>
    <deny send_type="method_call"/>
    <allow send_type="signal"/>
    <allow send_requested_reply="true" send_type="method_return"/>
    <allow send_requested_reply="true" send_type="error"/>
    <allow receive_sender="*"/>
    <allow send_destination="org.freedesktop.DBus" send_interface="org.freedesktop.DBus"/>"#;
const SESSION_RULES: &str = r#"
    <allow own="*"/>
    <allow send_destination="*" eavesdrop="true"/>
    <allow eavesdrop="true"/>"#;

pub struct Sandbox {
    root: PathBuf,
    _folder: TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        fs::create_dir(root.join("run")).unwrap();
        Self { root, _folder: folder }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root.join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// Of the `session` or the `system` bus.
    pub fn address(&self, bus: &str) -> String {
        format!("unix:path={}", self.path(bus).display())
    }

    pub fn command(&self, program: impl AsRef<OsStr>, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        command
            .args(args)
            .current_dir(&self.root)
            .env("DBUS_SESSION_BUS_ADDRESS", self.address("session"))
            .env("DBUS_SYSTEM_BUS_ADDRESS", self.address("system"))
            .env("XDG_RUNTIME_DIR", self.path("run"))
            .env_remove("NOTIFY_SOCKET");
        command
    }

    pub fn navd(&self, args: &[&str]) -> Command {
        self.command(env!("CARGO_BIN_EXE_navd"), args)
    }

    pub fn navctl(&self, args: &[&str]) -> Command {
        self.command(env!("CARGO_BIN_EXE_navctl"), args)
    }

    #[track_caller]
    pub fn navctl_json(&self, args: &[&str]) -> Value {
        self.navctl(args).arg("--json").json()
    }

    /// navd on the session bus, with this config.
    pub fn daemon(&self, config: &str) -> Command {
        self.write("navd.toml", config);
        self.navd(&["--config", "navd.toml", "--bus", "session"])
    }

    pub fn session_bus(&self) -> Process {
        self.bus("session", SESSION_RULES, "")
    }

    /// With the policy that navd ships.
    pub fn system_bus(&self) -> Process {
        let policy = "org.navd.Navigation1.conf";
        fs::copy(in_repository("systemd").join(policy), self.path(policy)).unwrap();
        self.bus("system", SYSTEM_RULES, &format!("<include>{policy}</include>"))
    }

    fn bus(&self, kind: &str, rules: &str, includes: &str) -> Process {
        let config = format!(
            r#"<busconfig><type>{kind}</type><listen>{}</listen><auth>EXTERNAL</auth>
            <policy context="default">{rules}</policy>{includes}</busconfig>"#,
            self.address(kind)
        );
        self.write("bus.conf", config);
        let bus = self.command("dbus-daemon", &["--nofork", "--config-file=./bus.conf"]).start();
        eventually("the bus", || UnixStream::connect(self.path(kind)));
        bus
    }

    /// Compiles `tests/support/NAME.c` into a library for `LD_PRELOAD`.
    pub fn preload(&self, name: &str) -> PathBuf {
        let library = self.path(format!("{name}.so"));
        self.command("cc", &["-shared", "-fPIC", "-O", "-o"])
            .args([&library, &in_repository(&format!("tests/support/{name}.c"))])
            .args(["-ldl", "-lm", "-pthread"])
            .succeeds();
        library
    }

    /// The first status of which `holds` is true.
    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || {
            let printed = self.navctl(&["status", "--json"]).attempt()?;
            let status = serde_json::from_str(&printed).unwrap();
            if holds(&status) { Ok(status) } else { Err(printed) }
        })
    }

    /// The status once a sensor has given this many more samples.
    #[track_caller]
    pub fn await_samples(&self, name: &str, count: u64) -> Value {
        let before = samples(&self.status_when("the daemon", |_| true), name);
        self.status_when("more samples", |status| samples(status, name) >= before + count)
    }
}
