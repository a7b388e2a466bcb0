//! One triad against its reference through the recording, before and after calibration.

use nalgebra::Vector3;

use crate::calibration::outcome::{AXES, Unit};
use crate::calibration::robust::median;
use crate::calibration::screen::Sensor;
use crate::report::{Page, Plot};

/// The length, in seconds, of the close-up of the two streams.
const EXCERPT_S: f64 = 2.0;

/// One instant of the trace, in the reference's axes and time.
#[derive(Clone, Debug)]
pub struct Instant {
    pub time: f64,
    pub reference: Vector3<f64>,
    /// The derivative of the reference's reading by time.
    pub slope: Vector3<f64>,
    /// The magnitude of the angular rate, in rad/s.
    pub speed: f64,
    /// The target's error with only mounting and timing allowed for, and with everything.
    pub before: Vector3<f64>,
    pub after: Vector3<f64>,
}

#[derive(Clone, Debug)]
pub struct Trace {
    pub sensor: Sensor,
    pub instants: Vec<Instant>,
}

impl Trace {
    pub fn add_plots(&self, page: &mut Page) {
        let Unit(unit, factor) = self.sensor.unit();
        let errors = |title: &str, error: fn(&Instant) -> Vector3<f64>| {
            let plot = Plot::new(title, "time, s", unit);
            (0..3).fold(plot, |plot, k| {
                plot.line(AXES[k], line(&self.instants, |it| error(it)[k] * factor))
            })
        };
        let against_rate = |error: fn(&Instant) -> Vector3<f64>| {
            self.instants.iter().map(move |it| (it.speed.to_degrees(), error(it).norm() * factor))
        };
        page.plot(errors("Error before", |it| it.before).note("Target less reference."));
        page.plot(errors("Error after", |it| it.after).note("This should look like noise."));
        page.plot(self.streams());
        page.plot(
            Plot::new("Residual against rate", "rate, deg/s", unit)
                .dots("", against_rate(|it| it.after))
                .note("A rise with the rate is error that the model lacks, or poor timing."),
        );
    }

    /// Plots both streams around the largest error.
    fn streams(&self) -> Plot {
        let Unit(unit, factor) = self.sensor.unit();
        let worst = self.instants.iter().max_by(|a, b| a.before.amax().total_cmp(&b.before.amax()));
        let (middle, k) = worst.map_or((0.0, 0), |it| (it.time, it.before.iamax()));
        let index = |time: f64| self.instants.partition_point(|it| it.time < time);
        let near = &self.instants[index(middle - EXCERPT_S / 2.0)..index(middle + EXCERPT_S / 2.0)];
        let stride = near.len().div_ceil(40).max(1);
        let after =
            near.iter().step_by(stride).map(|it| (it.time, (it.reference + it.after)[k] * factor));
        Plot::new(format!("Streams, {} axis", AXES[k]), "time, s", unit)
            .guide("reference", line(near, |it| it.reference[k] * factor))
            .dots("target after", after)
            .line("target before", line(near, |it| (it.reference + it.before)[k] * factor))
            .note("Where the error was largest.")
    }
}

fn line(instants: &[Instant], value: impl Fn(&Instant) -> f64) -> Vec<(f64, f64)> {
    let mut points = Vec::new();
    // The line is broken where data was left out.
    let gap_s = 4.0 * median(instants.windows(2).map(|pair| pair[1].time - pair[0].time));
    for run in instants.chunk_by(|a, b| b.time - a.time <= gap_s) {
        points.extend(run.iter().map(|it| (it.time, value(it))));
        points.push((f64::NAN, f64::NAN));
    }
    points
}
