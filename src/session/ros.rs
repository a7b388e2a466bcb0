//! The pipeline's outputs as ROS 2 messages, for viewers. ROS has its own axes: forward-left-up
//! for a body, and east-north-up for the world.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use navd_drivers::Quality;

use super::cdr::CdrWriter;
use super::channels;
use crate::config::Config;
use crate::earth::Geodetic;
use crate::fusion::{AidRecord, Mode};
use crate::measurement::{ArraySample, GimbalCommand, Gimbals, GnssFix, ImuSample};
use crate::pipeline::{Located, Output};
use crate::time::{Monotonic, NANOS_PER_SECOND};

const WORLD_FRAME: &str = "map";
const BODY_FRAME: &str = "base_link";
/// A first variance of −1 marks a quantity as absent; zeros mean that its variance is unknown.
const ABSENT: Vector3<f64> = Vector3::new(-1.0, 0.0, 0.0);
const NO_FIX: i8 = -1;
const UNAUGMENTED_FIX: i8 = 0;
const GROUND_AUGMENTED_FIX: i8 = 2;

/// Calls `emit` with the channel and the bytes of each message that the output makes.
pub fn encode(output: &Output, config: &Config, mut emit: impl FnMut(u16, Vec<u8>)) {
    let frame = |sensor: usize| config.sensors().nth(sensor).map_or("", |sensor| &sensor.name);
    match output {
        Output::Imu { sensor, corrected, .. } => {
            sample(*sensor, frame(*sensor), corrected, &mut emit)
        }
        Output::Fix { sensor, fix, quality } => {
            receiver_fix(*sensor, frame(*sensor), fix, *quality, &mut emit)
        }
        Output::Array { sensor, sample } => {
            emit(channels::readings(*sensor), array(frame(*sensor), sample))
        }
        Output::Gimbals { sensor, sample } => {
            emit(channels::readings(*sensor), joints(sample.time, Some(sample.angles)))
        }
        Output::Command(time, GimbalCommand::Drive { angles, .. }) => {
            emit(channels::GIMBAL_COMMANDS, joints(*time, Some(*angles)))
        }
        Output::Command(time, GimbalCommand::Stop) => {
            emit(channels::GIMBAL_COMMANDS, joints(*time, None))
        }
        Output::Second(time, utc) => {
            emit(channels::UTC, stamp(header(*time, ""), utc.0).text("pps").finish())
        }
        Output::Solution(located) => solution(located, &mut emit),
        Output::Aid(record) => emit(channels::AIDS, aid(record)),
    }
}

fn aid(AidRecord { aid, time, diagnostic, .. }: &AidRecord) -> Vec<u8> {
    let lists = [diagnostic.innovation(), diagnostic.variance()];
    let head = header(*time, "").text(aid.name());
    let message = lists.iter().fold(head, |message, list| message.length(list.len()).floats(list));
    message.floats(&[diagnostic.test_ratio]).number([u8::from(diagnostic.fused)]).finish()
}

fn array(frame: &str, ArraySample { time, forces }: &ArraySample) -> Vec<u8> {
    let values: Vec<f64> = forces.iter().map(|force| force.unwrap_or(0.0)).collect();
    let valid: Vec<u8> = forces.iter().map(|force| force.is_some().into()).collect();
    header(*time, frame).length(values.len()).floats(&values).bytes(&valid).finish()
}

/// A stop has no angles.
fn joints(time: Monotonic, angles: Option<Gimbals>) -> Vec<u8> {
    let named = header(time, BODY_FRAME).length(2).text("inner").text("outer");
    let placed = match angles {
        Some(Gimbals { inner, outer }) => named.length(2).floats(&[inner, outer]),
        None => named.length(0),
    };
    placed.length(0).length(0).finish()
}

fn sample(sensor: usize, frame: &str, sample: &ImuSample, emit: &mut impl FnMut(u16, Vec<u8>)) {
    emit(
        channels::readings(sensor),
        imu(header(sample.time, frame), None, &sample.gyro, sample.accel),
    );
    if let Some(field_ut) = sample.mag_ut {
        let message = header(sample.time, frame).floats(&flu(&(field_ut * 1e-6))).floats(&[0.0; 9]);
        emit(channels::magnetic_field(sensor), message.finish());
    }
}

fn receiver_fix(
    sensor: usize,
    frame: &str,
    fix: &GnssFix,
    quality: Quality,
    emit: &mut impl FnMut(u16, Vec<u8>),
) {
    let status = if quality == Quality::Autonomous {
        UNAUGMENTED_FIX
    } else if quality == Quality::Estimated {
        NO_FIX
    } else {
        GROUND_AUGMENTED_FIX
    };
    let mut sd_ned = fix.position_sd_ned.unwrap_or_default();
    if !fix.has_height {
        sd_ned.z = 1e4;
    }
    emit(
        channels::readings(sensor),
        nav_sat_fix(header(fix.time, frame), status, &fix.position, &sd_ned),
    );
    if let Some(utc) = fix.utc {
        emit(channels::UTC, stamp(header(fix.time, ""), utc.0).text(frame).finish());
    }
}

fn solution(located: &Located, emit: &mut impl FnMut(u16, Vec<u8>)) {
    let solution = &located.solution;
    let head = |frame| header(solution.time, frame);
    let Some(attitude) = solution.body_to_ned else { return };
    let mut variance = attitude.sd.unwrap_or_default().map(|sd| sd * sd);
    if !solution.heading_known {
        variance.z = std::f64::consts::PI.powi(2) / 3.0;
    }
    let orientation = flu_to_enu(&attitude.value);
    emit(
        channels::SOLUTION_IMU,
        imu(head(BODY_FRAME), Some((orientation, variance)), &solution.rate, None),
    );
    let transform =
        stamp(CdrWriter::new().length(1), solution.time.0).text(WORLD_FRAME).text(BODY_FRAME);
    let translation = enu(&located.local_ned.unwrap_or_default());
    emit(channels::TRANSFORM, transform.floats(&translation).floats(&orientation).finish());
    if let Some(position) = solution.position {
        let status = if solution.mode == Mode::Coasting { NO_FIX } else { UNAUGMENTED_FIX };
        emit(
            channels::SOLUTION_FIX,
            nav_sat_fix(
                head(BODY_FRAME),
                status,
                &position.value,
                &position.sd.unwrap_or_default(),
            ),
        );
    }
    if let Some(velocity) = solution.velocity_ned {
        emit(channels::SOLUTION_VELOCITY, head(WORLD_FRAME).floats(&enu(&velocity.value)).finish());
    }
}

fn imu(
    head: CdrWriter,
    orientation: Option<([f64; 4], Vector3<f64>)>,
    rate: &Vector3<f64>,
    force: Option<Vector3<f64>>,
) -> Vec<u8> {
    let (quaternion, variance) = orientation.unwrap_or(([0.0, 0.0, 0.0, 1.0], ABSENT));
    let (force, force_variance) =
        force.map_or((Vector3::zeros(), ABSENT), |force| (force, Vector3::zeros()));
    let message = head.floats(&quaternion).floats(&diagonal(variance.into()));
    message
        .floats(&flu(rate))
        .floats(&[0.0; 9])
        .floats(&flu(&force))
        .floats(&diagonal(force_variance.into()))
        .finish()
}

fn nav_sat_fix(head: CdrWriter, status: i8, position: &Geodetic, sd_ned: &Vector3<f64>) -> Vec<u8> {
    const SERVICE_GPS: u16 = 1;
    const DIAGONAL_KNOWN: u8 = 2;
    head.number(status.to_le_bytes())
        .number(SERVICE_GPS.to_le_bytes())
        .floats(&[position.latitude.to_degrees(), position.longitude.to_degrees(), position.height])
        .floats(&diagonal(enu(sd_ned).map(|sd| sd * sd)))
        .number([if sd_ned.x > 0.0 { DIAGONAL_KNOWN } else { 0 }])
        .finish()
}

fn header(time: Monotonic, frame: &str) -> CdrWriter {
    stamp(CdrWriter::new(), time.0).text(frame)
}

fn stamp(writer: CdrWriter, nanos: i64) -> CdrWriter {
    let (whole, part) = (nanos.div_euclid(NANOS_PER_SECOND), nanos.rem_euclid(NANOS_PER_SECOND));
    writer.number((whole as i32).to_le_bytes()).number((part as u32).to_le_bytes())
}

fn diagonal([x, y, z]: [f64; 3]) -> [f64; 9] {
    [x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z]
}

fn flu(frd: &Vector3<f64>) -> [f64; 3] {
    [frd.x, -frd.y, -frd.z]
}

fn enu(ned: &Vector3<f64>) -> [f64; 3] {
    [ned.y, ned.x, -ned.z]
}

/// As x, y, z, w.
fn flu_to_enu(body_to_ned: &UnitQuaternion<f64>) -> [f64; 4] {
    let ned_to_enu = Quaternion::new(0.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2, 0.0);
    let flu_to_frd = Quaternion::new(0.0, -1.0, 0.0, 0.0);
    (ned_to_enu * body_to_ned.quaternion() * flu_to_frd).coords.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::from_euler_zyx;

    #[test]
    fn a_vector_reaches_the_same_place_through_either_convention() {
        let body_to_ned = from_euler_zyx(&Vector3::new(0.4, -0.7, 2.1));
        let in_body = Vector3::new(1.0, 2.0, 3.0);
        let rotation = UnitQuaternion::from_quaternion(Quaternion::from(flu_to_enu(&body_to_ned)));
        let through_ros = rotation * Vector3::from(flu(&in_body));
        assert!((through_ros - Vector3::from(enu(&(body_to_ned * in_body)))).norm() < 1e-12);
    }
}
