//! The simulated rig as a list of events, for tests that need no threads and no clock.

use std::sync::{Arc, Mutex};

use embedded_hal::delay::DelayNs;
use navd_drivers::{Link, Mpu};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Event, EventKind, Output, Pipeline, PortEvent, PublishedSolution, Setup};
use crate::sim::rig::Rig;
use crate::sim::wired::Wired;
use crate::time::Monotonic;

pub const MPU: usize = 3;
/// The host's clock when the rig starts.
pub const START: Monotonic = Monotonic(1_000_000_000_000);

pub struct Script {
    pub rig: Rig,
    pub setup: Setup,
    pub events: Vec<Event>,
}

#[derive(Clone, Default)]
struct VirtualTime(Arc<Mutex<f64>>);

impl VirtualTime {
    fn pass(&self, seconds: f64) -> f64 {
        let mut now = self.0.lock().unwrap();
        *now += seconds;
        *now
    }
}

impl DelayNs for VirtualTime {
    fn delay_ns(&mut self, nanos: u32) {
        self.pass(f64::from(nanos) * 1e-9);
    }
}

pub fn port_event(t: f64, sensor: usize, news: PortEvent) -> Event {
    Event { time: START.plus_seconds(t), kind: EventKind::Port(sensor, news) }
}

impl Script {
    pub fn new(seed: u64, seconds: f64) -> Self {
        Self::with_i2c_stall(seed, seconds, f64::INFINITY)
    }

    /// The I2C reader stalls for half a second at `stall_at`.
    pub fn with_i2c_stall(seed: u64, seconds: f64, mut stall_at: f64) -> Self {
        let (mut rig, mut random) = (Rig::new(seed), StdRng::seed_from_u64(seed));
        let setup =
            Setup::parse(rig.config(&["fog-port", "mems-port", "gps-port"]), vec![]).unwrap();
        let opened = PortEvent::Opened { batching_ms: 0, has_wire: true };
        let mut events: Vec<_> =
            (0..=MPU).map(|sensor| port_event(0.0, sensor, opened.clone())).collect();
        let ticks =
            (0..(seconds * 10.0) as u32).map(|tick| START.plus_seconds(f64::from(tick) * 0.1));
        events.extend(ticks.map(|time| Event { time, kind: EventKind::Tick }));

        b"cC".iter().for_each(|&command| drop(rig.crossbow.command(command)));
        while let Some((sensor, due)) = Some(rig.next_due()).filter(|(_, due)| *due < seconds) {
            let woken = due + random.random_range(1e-5..3e-4);
            events.push(port_event(woken, sensor, PortEvent::Bytes(rig.take(sensor))));
        }

        let Link::I2c(settings) =
            setup.config.sensors().nth(MPU).unwrap().decoder().unwrap().link()
        else {
            panic!()
        };
        let mut time = VirtualTime::default();
        let chip_time = time.clone();
        let mut chip =
            Mpu::start(rig.mpu(move || chip_time.pass(0.0)), &mut time, &settings).unwrap();
        while time.pass(chip.poll_interval().as_secs_f64() + random.random_range(0.0..2e-4))
            < seconds
        {
            if time.pass(0.0) > stall_at {
                time.pass(0.5);
                stall_at = f64::INFINITY;
            }
            events.push(port_event(
                time.pass(0.0),
                MPU,
                PortEvent::Bytes(chip.poll(|| ()).unwrap()),
            ));
        }
        events.sort_by_key(|event| event.time);
        Self { rig, setup, events }
    }

    /// Lets `change` alter a sensor's reads, given their time.
    pub fn tamper(mut self, sensor: usize, mut change: impl FnMut(&mut f64, &mut Vec<u8>)) -> Self {
        for event in &mut self.events {
            if let EventKind::Port(index, PortEvent::Bytes(bytes)) = &mut event.kind
                && *index == sensor
            {
                let mut t = event.time.seconds_since(START);
                change(&mut t, bytes);
                event.time = START.plus_seconds(t);
            }
        }
        self.events.retain(|event| !matches!(&event.kind, EventKind::Port(_, PortEvent::Bytes(bytes)) if bytes.is_empty()));
        self.events.sort_by_key(|event| event.time);
        self
    }

    /// Hands a sensor's bytes over only so often, as a USB adapter does.
    pub fn batched(self, sensor: usize, every_s: f64) -> Self {
        let mut script = self.tamper(sensor, |t, _| *t = (*t / every_s).ceil() * every_s);
        script.events.sort_by_key(|event| {
            (event.time, matches!(event.kind, EventKind::Port(index, _) if index == sensor))
        });
        script.events.dedup_by(|later, earlier| match (&mut earlier.kind, &later.kind) {
            (
                EventKind::Port(a, PortEvent::Bytes(first)),
                EventKind::Port(b, PortEvent::Bytes(second)),
            ) if (*a, *b, earlier.time) == (sensor, sensor, later.time) => {
                first.extend(second);
                true
            }
            _ => false,
        });
        script
    }

    /// Calls `after` with each event once it is handled, and returns every output.
    pub fn play(
        &self,
        mut after: impl FnMut(&Pipeline, &Event, &[Output]),
    ) -> (Pipeline, Vec<Output>) {
        let (mut pipeline, mut all, mut outputs) =
            (Pipeline::new(&self.setup).unwrap(), vec![], vec![]);
        for event in &self.events {
            pipeline.handle(event, &mut outputs);
            after(&pipeline, event, &outputs);
            all.extend_from_slice(&outputs);
        }
        (pipeline, all)
    }

    pub fn run(&self) -> (Pipeline, Vec<Output>) {
        self.play(|_, _, _| ())
    }
}

pub fn solutions(outputs: &[Output]) -> Vec<PublishedSolution> {
    outputs
        .iter()
        .filter_map(
            |output| if let Output::Solution(published) = output { Some(*published) } else { None },
        )
        .collect()
}
