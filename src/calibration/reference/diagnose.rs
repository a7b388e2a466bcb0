//! Judges a first, free fit: what the motion determined, and whether the sensors make sense.

use anyhow::{Result, bail, ensure};
use nalgebra::{DVector, Matrix3, Vector3};

use super::fit::{Evidence, Fit};
use super::model::Model;
use crate::calibration::excitation::{name, over_noise};
use crate::calibration::least_squares::Parameters;
use crate::calibration::plausible::check_matrix;
use crate::calibration::robust::{median, quantile};
use crate::calibration::screen::{Screened, Sensor};
use crate::calibration::triad::{MATRIX_TOLERANCE, nearest_rotation};
use crate::sync::align::LowPass;

/// An IMU whose rate never changes by this many rad/s, about 3 deg/s, has not turned.
const MIN_TURN_RATE: f64 = 0.05;
/// A direction is excited if its input varies by this many times the noise. With less, what
/// disturbs the reference could bias a gain by a per cent.
const MIN_OVER_NOISE: f64 = 10.0;

/// Refuses recordings in which either IMU does not turn.
pub fn check_motion(reference: &Screened, target: &Screened) -> Result<()> {
    let filter = LowPass::for_periods(reference.gyro.period(), target.gyro.period());
    let turns = |role: &str, imu: &Screened| {
        let instants = imu.gyro.instants(3.0 * filter.step());
        let rates: Vec<_> = instants.filter_map(|t| Some(filter.at(&imu.gyro, t)?.value)).collect();
        ensure!(
            rates.len() >= 15,
            "the {role} has too little data between its {} gaps and {} clipped samples; \
             record for a minute or two, with t in seconds",
            imu.census.gaps,
            imu.census.clipped
        );
        let usual = Vector3::from_fn(|axis, _| median(rates.iter().map(|rate| rate[axis])));
        Ok(quantile(rates.iter().map(|rate| (rate - usual).norm()), 0.995) > MIN_TURN_RATE)
    };
    let (still, turning) = match (turns("reference", reference)?, turns("target", target)?) {
        (true, true) => return Ok(()),
        (false, false) => bail!(
            "there is no motion in these recordings; turn the rig back and forth about all three \
             axes while recording"
        ),
        (false, true) => ("reference", "target"),
        (true, false) => ("target", "reference"),
    };
    bail!(
        "the {turning} turns but the {still} shows no motion; check that both are from the same \
         run, and give rates in rad/s, not increments or degrees"
    )
}

/// For each principal axis, whether the input along it stood clear of the residuals.
fn excited(part: &Evidence, values: &DVector<f64>) -> [bool; 3] {
    // The residuals are in the target's units, which may be wrong, so they are divided by its gain.
    let gain = part.channel.matrix.columns[0].of(values).norm().max(0.01);
    [0, 1, 2].map(|k| {
        let axis = part.channel.matrix.axes.column(k);
        let noise = |sd: Vector3<f64>| sd.norm() / 3f64.sqrt() / gain;
        let inputs = part.kept.iter().map(|kept| (axis.dot(&kept.at.felt), noise(kept.sd)));
        over_noise(inputs) > MIN_OVER_NOISE
    })
}

/// The matrix, as far as the excited directions show it, and how many they are.
fn known_part(part: &Evidence, values: &DVector<f64>) -> (Matrix3<f64>, usize) {
    let known = excited(part, values);
    let mask = Matrix3::from_diagonal(&Vector3::from(known.map(f64::from)));
    let axes = part.channel.matrix.axes;
    (
        part.channel.matrix.of(values) * axes * mask * axes.transpose(),
        known.iter().filter(|&&k| k).count(),
    )
}

/// Refuses a triad that no mounting and no ordinary error can explain.
pub fn check_triad(part: &Evidence, values: &DVector<f64>) -> Result<()> {
    let (sensor, (matrix, rank)) = (part.channel.sensor, known_part(part, values));
    ensure!(
        rank > 0 || sensor == Sensor::Accel,
        "the gyros disagree almost as much as they move; check that the IMUs are bolted \
         together and that no axis of the reference is stuck, and turn faster"
    );
    check_matrix(sensor, &matrix, rank, "reference")
}

/// The parameters for the final fit, in which a matrix's nominal is the mounting rotation, and
/// whatever was not excited is held. Also whether the data showed that rotation.
pub fn hold_unexcited(model: &Model, fit: &Fit) -> (Parameters, bool) {
    let values = &fit.solution.values;
    let mut seen: Matrix3<f64> = fit.evidence.iter().map(|part| known_part(part, values).0).sum();
    if let Some(accel) = fit.evidence.get(1) {
        // Gravity shows a direction even if it never moves, though only as well as the bias allows.
        let pairs = accel.kept.iter().map(|kept| kept.at.measured * kept.at.felt.transpose());
        seen += 0.1 * pairs.sum::<Matrix3<f64>>().try_normalize(1e-12).unwrap_or_default();
    }
    let mounting_known = seen.singular_values()[1] > 0.02;
    // Among equally good rotations, this prefers the smallest.
    let tie_break = if mounting_known { 0.0 } else { 0.1 };
    let mounting = nearest_rotation(&(seen + Matrix3::identity() * tie_break));

    let mut parameters = model.parameters.clone();
    for part in &fit.evidence {
        let channel = part.channel;
        for (k, known) in excited(part, values).into_iter().enumerate() {
            let tolerance = if mounting_known { MATRIX_TOLERANCE } else { 1.0 };
            parameters.expect(
                channel.matrix.columns[k],
                mounting * Vector3::from(channel.matrix.axes.column(k)),
                tolerance,
            );
            if !known {
                parameters.hold(channel.matrix.columns[k]);
            }
        }
        if !part.shows_droop() {
            parameters.hold(channel.droop);
        }
    }
    // Turning about one axis only cannot show the lever arm along that axis.
    if let (Some((_, terms)), [_, false, false]) = (&model.accel, excited(&fit.evidence[0], values))
    {
        parameters.hold(terms.lever.element(0));
    }
    (parameters, mounting_known)
}

/// Lists the terms that stayed at nominal, each with the motion that would determine it.
pub fn undetermined(model: &Model, fit: &Fit, mounting_known: bool) -> Vec<String> {
    let mut list = Vec::new();
    let direction = |axes: &Matrix3<f64>, k| name(&axes.column(k).into());
    if !mounting_known {
        let axis = direction(&model.gyro.matrix.axes, 0);
        list.push(format!(
            "mounting angle about the reference's {axis}: turn about a second axis too"
        ));
    }
    for channel in model.channels() {
        for k in (0..3).filter(|&k| fit.solution.holds(channel.matrix.columns[k])) {
            list.push(unexcited_advice(channel.sensor, &direction(&channel.matrix.axes, k)));
        }
        list.extend(channel.terms.undetermined(channel.sensor, &fit.solution));
    }
    if let Some((_, terms)) = &model.accel {
        for k in (0..3).filter(|&k| fit.solution.holds(terms.lever.element(k))) {
            let axis = direction(&model.gyro.matrix.axes, k);
            list.push(format!(
                "lever arm along the reference's {axis}: turn briskly about the other axes"
            ));
        }
    }
    if fit.solution.holds(model.skew) {
        list.push("clock skew: keep turning for longer".into());
    }
    list.extend_from_slice(&model.sources.unsupported);
    list
}

pub fn unexcited_advice(sensor: Sensor, axis: &str) -> String {
    match sensor {
        Sensor::Gyro => {
            format!("gyro response about the reference's {axis}: turn back and forth about it")
        }
        Sensor::Accel => format!(
            "accelerometer response, and with it the bias, along the reference's {axis}: point it up, then down"
        ),
    }
}

/// What casts doubt on a result that is otherwise complete.
pub fn warnings(model: &Model, fit: &Fit) -> Vec<String> {
    let (mut list, values) = (Vec::new(), &fit.solution.values);
    for part in &fit.evidence {
        let (triad, count) = (part.channel.sensor.name(), part.kept.len());
        let outliers = part.outliers as f64 / (part.outliers + count) as f64;
        if outliers > 0.1 {
            list.push(format!(
                "{:.0} % of the {triad} data are outliers: check that the mount is rigid, that no \
                 axis sticks or clips, and that neither clock steps",
                outliers * 100.0
            ));
        }
        let mean =
            part.kept.iter().map(|kept| kept.at.measured).sum::<Vector3<f64>>() / count as f64;
        let misfit =
            fit.held_out_rms(model, part) / part.rms(|kept| kept.at.measured - mean).max(1e-12);
        if misfit > 0.1 && !fit.solution.holds(part.channel.matrix.columns[0]) {
            list.push(format!(
                "{:.0} % of the {triad} signal is unexplained: check that the mount is rigid and \
                 free of vibration, and that the stamps are even",
                misfit * 100.0
            ));
        }
        let gains = part.channel.matrix.of(values).singular_values();
        if gains.max() > 1.15 || gains.min() < 0.85 {
            list.push(format!(
                "the {triad}'s gain is between {:.2} and {:.2}: check both IMUs' range settings",
                gains.min(),
                gains.max()
            ));
        }
    }
    if let Some(accel) =
        fit.evidence.get(1).filter(|part| !fit.solution.holds(part.channel.matrix.columns[0]))
    {
        // Gravity must turn as fast as the gyros say, which reveals wrong units even if both gyros
        // share them.
        let turning =
            accel.rms(|kept| model.rate_at(kept.at.input).cross(&kept.at.input.signal.value));
        if turning > 10.0 * accel.rms(|kept| kept.at.input.signal.slope) {
            list.push("both gyros turn far faster than gravity does: they are probably in degrees per second; convert them to rad/s".into());
        }
    }
    if let Some((accel, _)) = &model.accel {
        let [gyro, accel] =
            [&model.gyro, accel].map(|channel| nearest_rotation(&channel.matrix.of(values)));
        let cosine = ((gyro.inverse() * accel).matrix().trace() - 1.0) / 2.0;
        let apart = cosine.clamp(-1.0, 1.0).acos().to_degrees();
        if apart > 10.0 {
            list.push(format!(
                "gyro and accelerometer are turned {apart:.0} deg from each other: check the order \
                 and signs of both IMUs' columns"
            ));
        }
    }
    list
}
