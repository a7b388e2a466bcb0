//! How each kind of vehicle moves.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::Vector3;
use rand::RngExt;
use rand::rngs::StdRng;

use super::draws::{any_bearing, bearing, either_sign};
use super::scenario::Scenario;
use super::scenario::{Platform, Vehicle};
use super::track::{Knot, MARGIN, Profile, STEP, Track};
use crate::motion::{Sway, ease_in};
use crate::sensors::uniform;
use navd_fusion::internal::earth::{STANDARD_GRAVITY, from_euler_zyx};

impl Vehicle {
    pub(super) const WEIGHTS: [(Self, u32); 10] = [
        (Self::TownCar, 4),
        (Self::HighwayCar, 3),
        (Self::Rover, 3),
        (Self::Boat, 2),
        (Self::MooredBoat, 2),
        (Self::Plane, 2),
        (Self::Multicopter, 2),
        (Self::Walker, 2),
        (Self::HandCarried, 2),
        (Self::Parked, 2),
    ];

    pub(super) fn is_car(self) -> bool {
        matches!(self, Self::TownCar | Self::HighwayCar)
    }

    pub(super) fn platform(self) -> Platform {
        match self {
            Self::TownCar | Self::HighwayCar | Self::Rover => Platform::Car,
            Self::Boat | Self::MooredBoat => Platform::Boat,
            Self::Walker => Platform::Walk,
            Self::Plane | Self::Multicopter | Self::HandCarried | Self::Parked => Platform::Free,
        }
    }

    pub(super) fn chance_of_starting_in_motion(self) -> f64 {
        match self {
            Self::MooredBoat | Self::Parked => 0.0,
            Self::HighwayCar | Self::Boat | Self::Plane => 0.5,
            _ => 0.2,
        }
    }

    /// About how many metres apart the parts of a rig can be.
    pub(super) fn size(self) -> f64 {
        match self {
            Self::Boat | Self::MooredBoat => 2.0,
            Self::TownCar | Self::HighwayCar | Self::Plane | Self::Parked => 1.0,
            Self::Rover | Self::Walker => 0.4,
            Self::Multicopter | Self::HandCarried => 0.15,
        }
    }

    /// The RMS vibration in samples at 100 Hz, at full speed or power: in rad/s and in m/s².
    pub(super) fn vibration(self) -> (f64, f64) {
        match self {
            Self::TownCar | Self::HighwayCar => (0.008, 0.25),
            Self::Rover => (0.015, 0.3),
            Self::Boat => (0.003, 0.12),
            Self::Plane => (0.015, 0.6),
            Self::Multicopter => (0.06, 2.5),
            Self::Walker | Self::HandCarried => (0.005, 0.08),
            Self::MooredBoat | Self::Parked => (0.0, 0.0),
        }
    }
}

/// A vehicle's state at one instant.
#[derive(Default)]
struct State {
    velocity_ned: Vector3<f64>,
    /// Movement about the path, such as heave or a walker's bounce.
    offset_ned: Vector3<f64>,
    euler: Vector3<f64>,
    vibration: f64,
    current_ned: Vector3<f64>,
}

/// Gives the state at each knot's time, and is called in order.
type Course = Box<dyn FnMut(f64) -> State>;

pub fn track(scenario: &Scenario, random: &mut StdRng) -> Track {
    // A car's origin is the middle of its rear axle, and most of the cabin is ahead of that.
    let ahead = if scenario.vehicle.is_car() { 0.5 } else { 0.0 };
    let imu_offset = uniform(random, 0.6 * scenario.vehicle.size()) + Vector3::x() * ahead;
    let mut course = match scenario.vehicle {
        Vehicle::TownCar | Vehicle::HighwayCar | Vehicle::Rover => wheeled(scenario, random),
        Vehicle::Boat | Vehicle::MooredBoat => boat(scenario, random),
        Vehicle::Plane => plane(scenario, random),
        Vehicle::Multicopter => multicopter(scenario, random),
        Vehicle::Walker | Vehicle::HandCarried => on_foot(scenario, random),
        Vehicle::Parked => parked(random),
    };
    let (mut position, mut last_velocity) = (scenario.origin, Vector3::zeros());
    let knots = (0..((scenario.seconds + 2.0 * MARGIN) / STEP) as usize).map(|index| {
        let t = index as f64 * STEP - MARGIN;
        let state = course(t);
        let (dip, spin) = scenario.mishap.jolt(scenario.vehicle, t);
        position = position.moved(&((last_velocity + state.velocity_ned) * STEP / 2.0));
        last_velocity = state.velocity_ned;
        let offset_ned = state.offset_ned + Vector3::z() * dip;
        Knot {
            displacement: position.ned_from(&scenario.origin) + offset_ned,
            euler: state.euler + Vector3::z() * spin,
            vibration: state.vibration,
            current_ned: state.current_ned,
        }
    });
    let Scenario { origin, imu_to_vehicle, .. } = *scenario;
    Track { origin, knots: knots.collect(), imu_offset, imu_to_vehicle }
}

/// When the vehicle sets off, which is long before the run if it starts in motion.
fn departure(scenario: &Scenario, random: &mut StdRng) -> f64 {
    let rest = random.random_range(5.0..30.0);
    if scenario.starts_moving { -100.0 } else { rest }
}

/// Speed and heading for a vehicle that goes from corner to corner, and stops at some of them.
/// Its usual speed is `cruise`, and its mean acceleration `pace`.
fn stop_and_go(scenario: &Scenario, random: &mut StdRng, cruise: f64, pace: f64) -> [Profile; 2] {
    let (mut speed, mut heading) = (Profile::new(0.0), Profile::new(random.random_range(-PI..PI)));
    let mut t = departure(scenario, random);
    if scenario.reverses {
        t = speed.change_to(-0.6 * cruise, t, pace) + random.random_range(3.0..10.0);
        t = speed.change_to(0.0, t, pace) + 1.0;
    }
    while t < scenario.seconds {
        t = speed.change_to(cruise * random.random_range(0.7..1.3), t, pace).max(0.0);
        t += random.random_range(5.0..25.0);
        if random.random_bool(0.4) {
            t = speed.change_to(0.0, t, 1.3 * pace) + random.random_range(3.0..20.0);
        }
        if !scenario.straight && random.random_bool(0.75) {
            t = speed.change_to((0.7 * cruise).min(4.5), t, pace);
            let corner = either_sign(random) * FRAC_PI_2 * random.random_range(0.5..1.2);
            t = heading.change_by(corner, t, random.random_range(5.0..8.0));
        }
    }
    [speed, heading]
}

/// Speed and heading for a vehicle that keeps going, and turns by up to `turn` radians at a time,
/// at a mean of `turn_rate`.
fn cruising(
    scenario: &Scenario,
    random: &mut StdRng,
    start: f64,
    (cruise, pace): (f64, f64),
    (turn, turn_rate): (f64, f64),
) -> [Profile; 2] {
    let (mut speed, mut heading) = (Profile::new(0.0), Profile::new(random.random_range(-PI..PI)));
    let under_way = speed.change_to(cruise, start, pace).max(-5.0);
    let mut t = under_way;
    while t < scenario.seconds {
        t += random.random_range(10.0..50.0);
        t = speed.change_to(cruise * random.random_range(0.8..1.15), t, pace / 3.0);
    }
    t = under_way;
    while t < scenario.seconds && !scenario.straight {
        t += random.random_range(5.0..35.0);
        let angle = turn * random.random_range(0.25..1.0);
        t = heading.change_by(angle * either_sign(random), t, 3.0 + angle / turn_rate);
    }
    [speed, heading]
}

fn wheeled(scenario: &Scenario, random: &mut StdRng) -> Course {
    let [speed, heading] = match scenario.vehicle {
        Vehicle::TownCar => stop_and_go(scenario, random, 12.0, 1.2),
        Vehicle::Rover => stop_and_go(scenario, random, 1.0, 0.4),
        _ => {
            let (start, cruise) = (departure(scenario, random), random.random_range(22.0..34.0));
            cruising(scenario, random, start, (cruise, 1.3), (0.6, 0.03))
        }
    };
    // The ground's bank, slope and bends depend on the distance, so these are cycles per metre.
    let is_car = scenario.vehicle.is_car();
    let (ground, full_speed) = match is_car {
        true => (Sway::random(random, &[(0.0006, 0.025), (0.003, 0.008)]), 15.0),
        false => (Sway::random(random, &[(0.02, 0.04), (0.15, 0.01)]), 1.0),
    };
    let bounce = Sway::random(random, &[(0.5, 0.002), (1.3, 0.0015)]);
    let bends = if scenario.straight { 0.1 } else { 1.0 };
    let idling = if is_car && random.random_bool(0.7) { 0.1 } else { 0.0 };
    let mut distance = 0.0;
    Box::new(move |t| {
        let forward = speed.at(t);
        distance += forward * STEP;
        let road = ground.at(distance).component_mul(&Vector3::new(0.6, 1.0, bends))
            + Vector3::z() * heading.at(t);
        // The body leans on its springs and the tyres slip, by 0.2° to 0.4° per m/s².
        let sideways = forward * heading.slope(t);
        let lean = Vector3::new(-0.007 * sideways, 0.004 * speed.slope(t), 0.003 * sideways);
        let roughness = (forward / full_speed).tanh();
        let bounce = bounce.at(t) * roughness;
        State {
            velocity_ned: from_euler_zyx(&road) * Vector3::x() * forward,
            offset_ned: Vector3::z() * bounce.z * if is_car { 3.0 } else { 0.5 },
            euler: road + lean + bounce.xy().push(0.0),
            vibration: roughness.abs().max(idling),
            ..State::default()
        }
    })
}

fn boat(scenario: &Scenario, random: &mut StdRng) -> Course {
    let moored = scenario.vehicle == Vehicle::MooredBoat;
    let (start, cruise) = (departure(scenario, random), random.random_range(2.0..8.0));
    let [speed, heading] = match moored {
        true => [Profile::new(0.0), Profile::new(random.random_range(-PI..PI))],
        false => cruising(scenario, random, start, (cruise, 0.25), (1.8, 0.06)),
    };
    let sea = random.random_range(0.3..1.5) * if moored { 0.4 } else { 1.0 };
    let rocking = Sway::random(random, &[(0.13, 0.04), (0.24, 0.06), (0.45, 0.015)]);
    let waves = Sway::random(random, &[(0.11, 0.25), (0.2, 0.15), (0.4, 0.03)]);
    let swinging = Sway::random(random, &[(0.006, 0.4), (0.02, 0.15)]);
    let current = any_bearing(random) * random.random_range(0.0..0.6);
    Box::new(move |t| {
        let (forward, turn_rate, swing) = (speed.at(t), heading.slope(t), swinging.at(t));
        let under_way = forward / cruise;
        let yaw = heading.at(t) + swing.z * if moored { 0.4 } else { 0.05 };
        // A hull skids through a turn, with its bow inside its course, and heels outwards.
        let trim = Vector3::new(-0.05 * forward * turn_rate, 0.03 * under_way, yaw + turn_rate);
        State {
            velocity_ned: bearing(yaw) * forward + current * under_way,
            offset_ned: waves.at(t).component_mul(&Vector3::new(0.4, 0.4, 1.0)) * sea
                + swing.xy().push(0.0),
            euler: trim + rocking.at(t).component_mul(&Vector3::new(1.0, 0.4, 0.15)) * sea,
            vibration: 0.3 + 0.7 * under_way,
            current_ned: current * under_way,
        }
    })
}

fn plane(scenario: &Scenario, random: &mut StdRng) -> Course {
    let (start, cruise) = (departure(scenario, random), random.random_range(18.0..65.0));
    // The steepest turns are banked by about 30°.
    let (pace, turn_rate) = (1.8, 3.2 / cruise);
    let [airspeed, heading] = cruising(scenario, random, start, (cruise, pace), (PI, turn_rate));
    let lift_off = start + 0.7 * cruise / pace;
    let mut climb = Profile::new(0.0);
    let mut t = climb.change_to(0.08 * cruise, lift_off, 0.5).max(0.0);
    while t < scenario.seconds {
        t += random.random_range(20.0..50.0);
        t = climb.change_to(random.random_range(-0.03..0.04) * cruise, t, 0.4);
    }
    let wind = any_bearing(random) * random.random_range(0.0..0.2) * cruise;
    let gusts = Sway::random(random, &[(0.07, 0.4), (0.3, 0.12)]);
    let buffeting = Sway::random(random, &[(0.15, 0.015), (0.6, 0.006)]);
    Box::new(move |t| {
        let (forward, airborne) = (airspeed.at(t), ease_in(t, lift_off, 10.0));
        let bank = (forward * heading.slope(t) / STANDARD_GRAVITY).atan();
        let angle_of_attack = 0.05 * airborne / bank.cos();
        let pitch = climb.at(t) / cruise + angle_of_attack * bank.cos();
        let yaw = heading.at(t) + angle_of_attack * bank.sin();
        State {
            velocity_ned: bearing(heading.at(t)) * forward - Vector3::z() * climb.at(t)
                + (wind + gusts.at(t)) * airborne,
            offset_ned: Vector3::zeros(),
            euler: Vector3::new(bank, pitch, yaw) + buffeting.at(t) * airborne,
            vibration: 0.2 + 0.8 * forward / cruise,
            ..State::default()
        }
    })
}

fn multicopter(scenario: &Scenario, random: &mut StdRng) -> Course {
    /// Deceleration by drag, per m/s of airspeed.
    const DRAG: f64 = 0.2;
    let start = departure(scenario, random);
    let mut velocity = [0.0; 3].map(Profile::new);
    let mut heading = Profile::new(random.random_range(-PI..PI));
    let mut t = velocity[2].change_to(-2.0, start, 1.0).max(-10.0) + 5.0;
    while t < scenario.seconds {
        let speed = if random.random_bool(0.3) { 0.0 } else { random.random_range(2.0..10.0) };
        let target = any_bearing(random) * speed + Vector3::z() * random.random_range(-0.5..0.4);
        let change = target - Vector3::from_fn(|axis, _| velocity[axis].level);
        let duration = 2.0 + change.norm() / 2.0;
        for (profile, size) in velocity.iter_mut().zip(&change) {
            profile.change_by(*size, t, duration);
        }
        if random.random_bool(0.5) {
            heading.change_by(random.random_range(-2.5..2.5), t, 5.0);
        }
        t += duration + random.random_range(4.0..20.0);
    }
    let wind = any_bearing(random) * random.random_range(0.0..5.0);
    let gusts = Sway::random(random, &[(0.1, 0.15), (0.4, 0.06), (1.1, 0.015)]);
    Box::new(move |t| {
        let airborne = |t| ease_in(t, start, 3.0);
        let velocity_at =
            |t| Vector3::from_fn(|axis, _| velocity[axis].at(t)) + gusts.at(t) * airborne(t);
        let (velocity_ned, yaw) = (velocity_at(t), heading.at(t));
        // The rotors push along the body's vertical, so the thrust that is needed sets the tilt.
        let thrust_ned = (velocity_at(t + STEP) - velocity_at(t - STEP)) / (2.0 * STEP)
            + (velocity_ned - wind * airborne(t)) * DRAG
            - Vector3::z() * STANDARD_GRAVITY;
        let down = from_euler_zyx(&(Vector3::z() * -yaw)) * -thrust_ned.normalize();
        State {
            velocity_ned,
            offset_ned: Vector3::zeros(),
            euler: Vector3::new(-down.y.asin(), down.x.atan2(down.z), yaw),
            vibration: ease_in(t, start - 2.0, 2.0),
            ..State::default()
        }
    })
}

/// A walker wears the IMU. A hand-carried one is also turned about, while its bearer strolls.
fn on_foot(scenario: &Scenario, random: &mut StdRng) -> Course {
    let in_hand = scenario.vehicle == Vehicle::HandCarried;
    let [speed, heading] = stop_and_go(scenario, random, if in_hand { 0.7 } else { 1.35 }, 0.8);
    let picked_up = speed.first_change() - 1.0;
    let vigour = if in_hand { random.random_range(0.4..1.2) } else { 0.05 };
    let turning = Sway::random(random, &[(0.05, 0.7), (0.16, 0.4), (0.4, 0.15), (1.0, 0.03)]);
    let reaching = Sway::random(random, &[(0.15, 0.15), (0.5, 0.04)]);
    let mut stride = 0.0;
    Box::new(move |t| {
        let (forward, yaw) = (speed.at(t), heading.at(t));
        // A stride is two steps: the body sways once and bounces twice.
        stride += TAU * (0.6 + 0.23 * forward) * STEP;
        let (gait, held) = (forward / 1.35, ease_in(t, picked_up, 2.0) * vigour);
        let (sway, (bounce, surge)) = (stride.sin(), (2.0 * stride).sin_cos());
        let steps = Vector3::new(0.01 * surge, 0.02 * sway, 0.02 * bounce) * gait;
        let facing = Vector3::z() * yaw;
        State {
            velocity_ned: bearing(yaw) * forward,
            offset_ned: from_euler_zyx(&facing) * steps + reaching.at(t) * held,
            euler: facing
                + Vector3::new(0.03 * sway, 0.02 * surge, 0.05 * sway) * gait
                + turning.at(t).component_mul(&Vector3::new(1.0, 0.7, 1.5)) * held,
            vibration: gait,
            ..State::default()
        }
    })
}

fn parked(random: &mut StdRng) -> Course {
    let euler = uniform(random, 1.0).component_mul(&Vector3::new(0.05, 0.05, PI));
    Box::new(move |_| State { euler, ..State::default() })
}
