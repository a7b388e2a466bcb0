//! A car and a boat, with the sensors that such vehicles have beside an IMU and a receiver.

use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::Vehicle;
use super::device::{Device, Kind, Speedometer};
use crate::drive::Drive;
use crate::sensors::{GnssModel, ImuModel, TriadErrors};

const DEPARTURE_S: f64 = 4.0;

fn board(random: &mut StdRng) -> Device {
    let gyro = TriadErrors::random(random, 0.0, 0.01, 0.05f64.to_radians());
    let accel = TriadErrors::random(random, 0.0, 0.1, 0.02);
    Device::new(Kind::Board(ImuModel { gyro, accel, lever: Vector3::zeros(), mag: None }))
}

fn receiver(lever: [f64; 3]) -> Device {
    let position_sd_ned = Vector3::new(0.5, 0.5, 1.0);
    let model = GnssModel { position_sd_ned, velocity_sd: 0.05, lever: lever.into() };
    Device::new(Kind::Receiver(model, None))
}

/// The IMU is put square to the vehicle, so that the attitude that is shown is easy to judge.
fn squared(mut drive: Drive) -> Arc<Drive> {
    drive.imu_to_vehicle = UnitQuaternion::identity();
    Arc::new(drive)
}

impl Vehicle {
    pub fn car(seed: u64) -> Self {
        const LEVER_M: [f64; 3] = [1.2, -0.4, -0.9];
        const SCALE: f64 = 1.03;
        let mut random = StdRng::seed_from_u64(seed);
        let drive = squared(Drive::random(&mut random, 15.0, DEPARTURE_S));
        let tunnel = 60.0..80.0;
        Self {
            story: format!(
                "A car drives off with a MEMS IMU, a GPS, a barometer and an OBD-II adapter. navd\n\
                 is to find the lever arm, {LEVER_M:?} m, and the wheels' scale, {SCALE}.\n\
                 From {} to {} s there are no fixes, and the wheels and the barometer bridge that.",
                tunnel.start, tunnel.end
            ),
            motion: drive.clone(),
            devices: vec![
                board(&mut random),
                receiver(LEVER_M).failing(tunnel),
                Device::new(Kind::Obd(Default::default(), Speedometer { drive, scale: SCALE })),
                Device::new(Kind::Barometer(-65.0)),
            ],
            sections: "[navigation]\nmotion = 'car'\nlever_m = 'auto'\n".into(),
            random,
        }
    }

    pub fn boat(seed: u64) -> Self {
        const LEVER_M: [f64; 3] = [-1.0, 0.0, -2.0];
        const SCALE: f64 = 0.95;
        let mut random = StdRng::seed_from_u64(seed);
        let drive = squared(Drive::boat(&mut random, DEPARTURE_S));
        let current = drive.current_ned();
        Self {
            story: format!(
                "A boat sets out in waves with a MEMS IMU, a GPS and a speed log. navd is to find\n\
                 the heave, the log's scale, {SCALE}, and the current, {:.2} m/s north and {:.2} east.",
                current.x, current.y
            ),
            motion: drive.clone(),
            devices: vec![
                board(&mut random),
                receiver(LEVER_M),
                Device::new(Kind::SpeedLog(Speedometer { drive, scale: SCALE })),
            ],
            sections: format!("[navigation]\nmotion = 'boat'\nlever_m = {LEVER_M:?}\n"),
            random,
        }
    }
}
