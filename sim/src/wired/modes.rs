//! A vehicle for each special mode.

use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::Vehicle;
use super::device::{Device, Kind, SharedServos};
use crate::array::{ArrayModel, Turn};
use crate::drive::Drive;
use crate::sensors::{GnssModel, ImuModel, TriadErrors};
use crate::ship::Moored;

const RECEIVER: GnssModel = GnssModel {
    position_sd_ned: Vector3::new(1.0, 1.0, 2.0),
    velocity_sd: 0.05,
    lever: Vector3::new(0.0, 0.0, 0.0),
};
const ATTITUDE_SD: f64 = 0.5f64.to_radians();

fn fog(gimbals: Option<SharedServos>) -> Device {
    let model = ImuModel {
        gyro: TriadErrors::noise_only(0.01f64.to_radians()),
        accel: TriadErrors::noise_only(0.005),
        lever: Vector3::zeros(),
        mag: None,
    };
    Device::new(Kind::Fog(Default::default(), model, gimbals.map(|servos| (servos, [0.0; 2]))))
}

impl Vehicle {
    pub fn transfer(seed: u64) -> Self {
        const MOUNTING_DEG: [f64; 3] = [4.0, -3.0, 60.0];
        const LEVER_M: [f64; 3] = [0.8, -0.3, 0.2];
        let mut random = StdRng::seed_from_u64(seed);
        let mut drive = Drive::random(&mut random, 15.0, 2.0);
        drive.imu_to_vehicle = UnitQuaternion::identity();
        let mounting = UnitQuaternion::new(Vector3::from(MOUNTING_DEG).map(f64::to_radians));
        let mut triad = |bias_limit, noise_sd| TriadErrors {
            matrix: mounting.inverse().to_rotation_matrix().into_inner(),
            ..TriadErrors::random(&mut random, 0.0, bias_limit, noise_sd)
        };
        let (gyro, accel) = (triad(0.01, 0.05f64.to_radians()), triad(0.1, 0.02));
        let board = ImuModel { gyro, accel, lever: LEVER_M.into(), mag: None };
        let unplugged = 60.0..70.0;
        Self {
            story: format!(
                "A car drives off with a fibre-optic master, a GPS and a MEMS slave, which is\n\
                 mounted at {MOUNTING_DEG:?} deg and {LEVER_M:?} m. From {} to {} s the\n\
                 master and the GPS are unplugged, and the slave navigates alone.",
                unplugged.start, unplugged.end
            ),
            motion: Arc::new(drive),
            devices: vec![
                fog(None).failing(unplugged.clone()),
                Device::new(Kind::Board(board)),
                Device::new(Kind::Receiver(RECEIVER, None)).failing(unplugged),
            ],
            sections: format!("[transfer]\nlever_m = {LEVER_M:?}\n"),
            random,
        }
    }

    pub fn gyro_free(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let dead = 30.0..33.0;
        Self {
            story: format!(
                "An aircraft circles and climbs with six accelerometers, no gyro, and a GPS with\n\
                 several antennas. From {} to {} s one accelerometer is dead.",
                dead.start, dead.end
            ),
            motion: Arc::new(Turn::SPIRAL),
            devices: vec![
                Device::new(Kind::Array(ArrayModel::cube(&mut random))).failing(dead),
                Device::new(Kind::Receiver(RECEIVER, Some(ATTITUDE_SD))),
            ],
            sections: "[array]\ncube_half_side_m = 0.1\nbias_mg = 1.0\nvrw_m_s_sqrt_h = 0.0066\n"
                .into(),
            random,
        }
    }

    pub fn rotary(seed: u64, servos: SharedServos) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        Self {
            story:
                "A moored ship rolls 10 degrees. Two servos turn its fibre-optic IMU through the\n\
                    16 positions, with short rests, and against the roll. navd solves for the hull."
                    .into(),
            motion: Arc::new(Moored::random(&mut random, 10f64.to_radians())),
            devices: vec![
                fog(Some(servos.clone())),
                Device::new(Kind::Servos(servos)),
                Device::new(Kind::Receiver(RECEIVER, Some(ATTITUDE_SD))),
            ],
            sections: "[rotary]\nmotors = true\nmove_s = 8\nrest_s = 3\n".into(),
            random,
        }
    }
}
