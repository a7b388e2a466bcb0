//! The least that any program must do: wait on the ports, read them, and look at the clock.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::devices::{KVH_BYTES, now};

pub const ROLE: &str = "bare-reader";

/// When its standard input ends, prints when each of the first port's packets had been read.
pub fn run(ports: &[String]) {
    let files: Vec<_> = ports.iter().map(|port| File::open(port).expect("a port")).collect();
    let (stdin, mut buffer, mut times, mut bytes) = (std::io::stdin(), [0; 4096], Vec::new(), 0);
    let sources = files.iter().map(AsFd::as_fd).chain([stdin.as_fd()]);
    let mut waits: Vec<_> = sources.map(|it| PollFd::new(it, PollFlags::POLLIN)).collect();
    println!("ready");
    while poll(&mut waits, PollTimeout::NONE).is_ok() && waits[files.len()].any() == Some(false) {
        for (index, mut file) in
            files.iter().enumerate().filter(|(it, _)| waits[*it].any() == Some(true))
        {
            let count = file.read(&mut buffer).unwrap_or(0);
            let time = now();
            bytes += if index == 0 { count } else { 0 };
            times.resize(bytes / KVH_BYTES, time);
        }
    }
    print!("{}", times.iter().map(|time| format!("{}\n", time.as_nanos())).collect::<String>());
}
