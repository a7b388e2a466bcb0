//! The table of aids.

use serde::{Deserialize, Serialize};

use super::aid::Aid;
use super::{barometer, gnss, gyro_class, gyrocompass, magnetometer, motion, wheel};

macro_rules! aids {
    ($($name:ident: $aid:ty,)*) => {
        #[derive(Clone, Debug, Default, Serialize, Deserialize)]
        pub struct Aids {
            $(pub $name: $aid,)*
        }

        const COUNT: usize = [$(stringify!($name)),*].len();

        impl Aids {
            pub fn each(&self) -> [&dyn Aid; COUNT] {
                [$(&self.$name),*]
            }

            pub fn each_mut(&mut self) -> [&mut dyn Aid; COUNT] {
                [$(&mut self.$name),*]
            }
        }
    };
}

// In each step, the aids are fused in this order. GNSS is last, because it weighs the filters of
// the yaw search against each other once they have had all else.
aids! {
    gyro_class: gyro_class::control::GyroClassAid,
    zupt: motion::zupt::Zupt,
    gyrocompass: gyrocompass::GyrocompassAid,
    course: motion::course::Course,
    nhc: motion::nhc_control::NonHolonomicConstraint,
    wheel: wheel::control::WheelAid,
    barometer: barometer::control::BarometerAid,
    surface: motion::surface::Surface,
    pace: motion::pace::Pace,
    pseudo_velocity: motion::pseudo_velocity::PseudoVelocity,
    magnetometer: magnetometer::control::MagnetometerAid,
    gnss: gnss::control::GnssAid,
}
