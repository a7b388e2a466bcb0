//! Wheel sensors, speed logs and barometers, with their usual errors and their faults.

use nalgebra::Vector3;
use navd_fusion::internal::earth::STANDARD_GRAVITY;
use navd_fusion::internal::measurement::{BarometerSample, Measurement, WheelSample};
use navd_fusion::internal::time::Monotonic;
use rand::RngExt;
use rand::rngs::StdRng;

use super::draws::{either_sign, pick};
use super::imu::Wander;
use super::scenario::{Aiding, PressureFault, Scenario, SpeedFault, SpeedSensor, Vehicle};
use super::track::Track;
use crate::motion::{Motion, ease_in};
use crate::sensors::gaussian;

impl Aiding {
    /// Half of the vehicles that can have a sensor have it.
    pub(super) fn draw(random: &mut StdRng, vehicle: Vehicle) -> Self {
        let speed = match vehicle {
            Vehicle::TownCar | Vehicle::HighwayCar => {
                Some(pick(random, &[(SpeedSensor::Encoder, 1), (SpeedSensor::Obd, 1)]))
            }
            Vehicle::Rover => Some(SpeedSensor::Encoder),
            Vehicle::Boat => Some(SpeedSensor::Log),
            _ => None,
        };
        let speed_faults = [
            (SpeedFault::None, 4),
            (SpeedFault::Slip, 2),
            (SpeedFault::Dies, 1),
            (SpeedFault::Freezes, 1),
            (SpeedFault::KilometresPerHour, 1),
        ];
        let pressure_faults =
            [(PressureFault::None, 2), (PressureFault::Doors, 1), (PressureFault::Wave, 1)];
        Self {
            speed: speed.zip(Some(pick(random, &speed_faults))).filter(|_| random.random_bool(0.5)),
            barometer: Some(pick(random, &pressure_faults)).filter(|_| random.random_bool(0.4)),
            finds_lever: random.random_bool(0.2),
            fault_share: random.random_range(0.35..0.85),
        }
    }
}

/// The readings of both sensors, in order of time.
pub(super) fn readings(
    scenario: &Scenario,
    track: &Track,
    random: &mut StdRng,
) -> Vec<Measurement> {
    let mut all = Vec::new();
    let fault_at = scenario.aiding.fault_share * scenario.seconds;
    if let Some((sensor, fault)) = scenario.aiding.speed {
        all.extend(speeds(scenario, track, (sensor, fault, fault_at), random));
    }
    if let Some(fault) = scenario.aiding.barometer {
        all.extend(pressures(scenario, track, (fault, fault_at), random));
    }
    all.sort_by_key(Measurement::time);
    all
}

fn speeds(
    scenario: &Scenario,
    track: &Track,
    (sensor, fault, at): (SpeedSensor, SpeedFault, f64),
    random: &mut StdRng,
) -> Vec<Measurement> {
    let (hertz, most_delay, noise_sd) = match sensor {
        SpeedSensor::Encoder => (20.0, 0.1, 0.03),
        SpeedSensor::Obd => (1.0, 0.6, 0.02),
        SpeedSensor::Log => (1.0, 0.6, 0.08),
    };
    let (scale, delay) = (random.random_range(0.92..1.08), random.random_range(0.0..most_delay));
    let wheel = Vector3::y() * random.random_range(-0.7..0.7) * scenario.vehicle.size();
    let mut held = 0.0;
    let readings = (0..(scenario.seconds * hertz) as usize).map(|index| {
        let t = index as f64 / hertz;
        let truth = track.truth(t - delay, &wheel);
        let true_speed = match sensor {
            SpeedSensor::Log => track.speed_through_water(t - delay),
            _ => (truth.body_to_ned.inverse() * truth.velocity_ned).x.abs(),
        };
        let noisy = true_speed * scale + gaussian(random, noise_sd).x;
        let sound = match sensor {
            _ if true_speed < 0.05 => 0.0,
            SpeedSensor::Obd => (noisy * 3.6).floor().max(0.0) / 3.6,
            _ => noisy.abs(),
        };
        held = if t < at { sound } else { held };
        let speed = match fault {
            SpeedFault::Slip if (at..at + 3.0).contains(&t) => sound * 1.4,
            SpeedFault::Slip if (at + 10.0..at + 12.0).contains(&t) => 0.0,
            SpeedFault::Dies if t >= at => 0.0,
            SpeedFault::Freezes => held,
            SpeedFault::KilometresPerHour => sound * 3.6,
            _ => sound,
        };
        Measurement::Wheel(WheelSample::new(Monotonic::from_seconds(t), speed))
    });
    readings.collect()
}

fn pressures(
    scenario: &Scenario,
    track: &Track,
    (fault, at): (PressureFault, f64),
    random: &mut StdRng,
) -> Vec<Measurement> {
    const HERTZ: f64 = 10.0;
    let (offset, scale) = (random.random_range(-200.0..200.0), random.random_range(0.93..1.07));
    // In m/s: up to 2 hPa an hour.
    let weather = random.random_range(-0.005..0.005);
    let dynamic_share = random.random_range(-0.1..0.1);
    let (noise_sd, gust_sd) = (random.random_range(0.1..0.8), random.random_range(0.05..0.5));
    let wave = either_sign(random) * random.random_range(15.0..60.0);
    let mut gusts = Wander::new(random, 2.0, HERTZ);
    let readings = (0..(scenario.seconds * HERTZ) as usize).map(|index| {
        let t = index as f64 / HERTZ;
        let truth = track.truth(t, &track.imu_offset);
        let dynamic = dynamic_share * truth.velocity_ned.norm_squared() / (2.0 * STANDARD_GRAVITY);
        let spoiled = match fault {
            PressureFault::Doors if t > at && (t - at) % 7.0 < 0.3 => -12.0,
            PressureFault::Wave => wave * (ease_in(t, at, 1.0) - ease_in(t, at + 15.0, 1.0)),
            _ => 0.0,
        };
        let noise = gusts.step(random).x * gust_sd + gaussian(random, noise_sd).x;
        let height =
            truth.position.height * scale + offset + weather * t + dynamic + spoiled + noise;
        Measurement::Barometer(BarometerSample::from_height(Monotonic::from_seconds(t), height))
    });
    readings.collect()
}
