//! Encodes the pipeline's outputs as a session's ROS 2 messages. These are for viewers: a replay
//! works from the events alone.

use super::channels;
use crate::config::Config;
use crate::fusion::{AidRecord, Mode};
use crate::kinds::{self, Destination, Messages};
use crate::measurement::GimbalCommand;
use crate::pipeline::{Output, PublishedSolution, SensorMeasurement};
use crate::ros::cdr::CdrWriter;
use crate::ros::messages::{
    BODY_FRAME, NO_FIX, UNAUGMENTED_FIX, WORLD_FRAME, enu, flu_to_enu, header, imu, joints,
    nav_sat_fix, stamp,
};

/// Calls `emit` with the channel and the bytes of each message that the output makes.
pub fn encode(output: &Output, config: &Config, mut emit: impl FnMut(u16, Vec<u8>)) {
    match output {
        Output::Measurement(SensorMeasurement { sensor, measurement, fix_quality, .. }) => {
            let frame = config.sensors().nth(*sensor).map_or("", |sensor| &sensor.name);
            let send = &mut |destination, data| match destination {
                Destination::Topic(place) => emit(channels::of_sensor(*sensor, place), data),
                Destination::Utc => emit(channels::UTC, data),
            };
            kinds::record(measurement, Messages { frame, fix_quality: *fix_quality, send });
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
        Output::Solution(published) => solution(published, &mut emit),
        Output::Aid(record) => emit(channels::AIDS, aid(record)),
    }
}

fn aid(AidRecord { aid, time, diagnostic, .. }: &AidRecord) -> Vec<u8> {
    let lists = [diagnostic.innovation(), diagnostic.variance()];
    let head = header(*time, "").text(aid.name());
    let message = lists.iter().fold(head, |message, list| message.length(list.len()).floats(list));
    message.floats(&[diagnostic.test_ratio]).number([u8::from(diagnostic.fused)]).finish()
}

fn solution(published: &PublishedSolution, emit: &mut impl FnMut(u16, Vec<u8>)) {
    let solution = &published.solution;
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
    let translation = enu(&published.local_ned.unwrap_or_default());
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
