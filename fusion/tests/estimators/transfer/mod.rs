//! Transfer alignment against simulated truth. The slave is an uncalibrated MEMS IMU, mounted at
//! any angle on a rig that is turned by hand.

mod accuracy;
mod faults;
mod jacobians;
mod mishaps;
mod steady;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::modes::transfer::*;
use navd_fusion::internal::output::solution::{Estimate, Solution};
use navd_fusion::internal::time::Monotonic;
use navd_sim::motion::{HandTurned, Motion, Truth};
use navd_sim::sensors::{GnssModel, ImuModel, TriadErrors, gaussian, uniform};

const HERTZ: u32 = 100;
const DELAY: f64 = 0.023;
const RECEIVER: GnssModel = GnssModel {
    position_sd_ned: Vector3::new(1.0, 1.0, 2.0),
    velocity_sd: 0.05,
    lever: Vector3::new(0.2, 0.0, -0.3),
};

struct Rig {
    motion: Box<dyn Motion>,
    slave: ImuModel,
    random: StdRng,
    aligner: Aligner,
    hertz: u32,
    step: u32,
}

impl Rig {
    fn new(seed: u64, settings: Settings) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mounting = UnitQuaternion::from_scaled_axis(uniform(&mut random, 3.0));
        let mut triad = |bias, noise| {
            let errors = TriadErrors::random(&mut random, 0.01, bias, noise);
            TriadErrors { matrix: errors.matrix * mounting.to_rotation_matrix(), ..errors }
        };
        let (gyro, accel) = (triad(0.03, 1e-3), triad(0.3, 0.02));
        let slave = ImuModel { gyro, accel, lever: uniform(&mut random, 0.5), mag: None };
        let motion = Box::new(HandTurned::random(&mut random, 0.6, 8.0));
        Self { motion, slave, random, aligner: Aligner::new(settings), hertz: HERTZ, step: 0 }
    }

    /// A rig that has run for 40 s with a master.
    fn aligned(seed: u64) -> Self {
        let mut rig = Self::new(seed, Settings::default());
        rig.run(40.0, Some);
        assert_eq!(rig.aligner.status().state, State::Aligned);
        rig
    }

    fn now(&self) -> f64 {
        f64::from(self.step) / f64::from(self.hertz)
    }

    /// The true state at the master's position.
    fn truth(&self, t: f64) -> Truth {
        self.motion.truth(t, &Vector3::zeros())
    }

    fn next_sample(&mut self) -> ImuSample {
        self.step += 1;
        let t = self.now();
        self.slave.sample(&mut self.random, &*self.motion, t)
    }

    fn master(&mut self) -> Solution {
        let truth = self.truth(self.now() - DELAY);
        let velocity = truth.velocity_ned + gaussian(&mut self.random, 0.01);
        let shake = UnitQuaternion::from_scaled_axis(gaussian(&mut self.random, 2e-4));
        Solution {
            position: Some(Estimate { value: truth.position, sd: None }),
            velocity_ned: Some(Estimate { value: velocity, sd: None }),
            body_to_ned: Some(Estimate { value: shake * truth.body_to_ned, sd: None }),
            heading_known: true,
            ..Solution::unknown(Monotonic::from_seconds(self.now()), truth.rate)
        }
    }

    /// Runs on, passing each of the master's solutions through `spoil`. Returns the slave's last
    /// solution.
    fn run(
        &mut self,
        seconds: f64,
        mut spoil: impl FnMut(Solution) -> Option<Solution>,
    ) -> Solution {
        let steps = (0..(seconds * f64::from(self.hertz)).round() as u32).map(|_| {
            let sample = self.next_sample();
            spoil(self.master()).inspect(|master| self.aligner.push_master(master));
            self.aligner.push_slave(&sample)
        });
        steps.reduce(|_, latest| latest).unwrap()
    }

    /// The errors of position, velocity and attitude, each with its sigma.
    fn errors(&self, solution: &Solution) -> [(f64, f64); 3] {
        let truth = self.truth(solution.gnss_time.seconds() - DELAY);
        let (position, velocity) = (solution.position.unwrap(), solution.velocity_ned.unwrap());
        let attitude = solution.body_to_ned.unwrap();
        [
            (position.value.ned_from(&truth.position).norm(), position.sd),
            ((velocity.value - truth.velocity_ned).norm(), velocity.sd),
            (attitude.value.angle_to(&truth.body_to_ned), attitude.sd),
        ]
        .map(|(error, sd)| (error, sd.unwrap().norm()))
    }
}
