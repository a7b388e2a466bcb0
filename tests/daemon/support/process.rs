//! Child processes that cannot outlive their test, or hang it.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{assert_mentions, eventually};

/// Killed when dropped. Its output goes to files, since a full pipe would block it.
pub struct Process {
    child: Child,
    command: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap_or_default()).into_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("a program to end", || self.child.try_wait().unwrap().ok_or("it still runs"))
    }

    #[track_caller]
    pub fn stop_with(&mut self, signal: Signal) -> ExitStatus {
        assert_eq!(self.child.try_wait().unwrap(), None, "it has already ended");
        kill(Pid::from_raw(self.child.id().try_into().unwrap()), signal).unwrap();
        self.wait()
    }

    #[track_caller]
    pub fn terminate(&mut self) {
        assert_eq!(self.stop_with(Signal::SIGTERM).code(), Some(0));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.command, self.stderr());
        }
    }
}

pub trait Run {
    fn start(&mut self) -> Process;

    /// Standard output, or standard error if it fails.
    #[track_caller]
    fn attempt(&mut self) -> Result<String, String> {
        let mut process = self.start();
        if process.wait().success() { Ok(process.stdout()) } else { Err(process.stderr()) }
    }

    #[track_caller]
    fn succeeds(&mut self) -> String {
        self.attempt().unwrap()
    }

    #[track_caller]
    fn json(&mut self) -> Value {
        serde_json::from_str(&self.succeeds()).unwrap()
    }

    #[track_caller]
    fn fails(&mut self, code: i32, cause: &[&str]) {
        let mut process = self.start();
        assert_eq!(process.wait().code(), Some(code));
        assert_mentions(&process.stderr(), cause);
        assert_eq!(process.stdout(), "", "a failure prints no result");
    }
}

impl Run for Command {
    fn start(&mut self) -> Process {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        self.stdin(Stdio::null()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let command = format!("{self:?}");
        let child = self.spawn().unwrap_or_else(|error| panic!("cannot run {command}: {error}"));
        Process { child, command, stdout, stderr }
    }
}
