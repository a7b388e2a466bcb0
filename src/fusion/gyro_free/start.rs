//! A first attitude and rate, from two fixes and the pull of gravity.

use nalgebra::{UnitQuaternion, Vector3};

use super::aids::angle_sd;
use super::dynamics::{Interval, LATENCY, MOVING, RATE};
use super::filter::Filter;
use super::follower::Follower;
use super::history::History;
use super::{Method, Settings};
use crate::earth::{LocalEarth, euler_zyx, from_euler_zyx};
use crate::fusion::state::{ATTITUDE, POSITION, VELOCITY};
use crate::fusion::strapdown::Kinematics;
use crate::measurement::GnssFix;

pub const LATENCY_SD: f64 = 0.1;
/// Fixes further apart than this give no rate.
const MAX_SECONDS_APART: f64 = 2.5;
const ATTITUDE_SD: f64 = 0.15;
/// Of a rate from two whole attitudes, and from less.
const RATE_SD: (f64, f64) = (0.05, 0.2);

/// What there is to start from.
pub struct Start<'a> {
    pub earlier: &'a GnssFix,
    pub fix: &'a GnssFix,
    pub seconds_ago: f64,
    /// Has taken in `fix`.
    pub follower: &'a Follower,
    pub history: &'a History,
}

impl Start<'_> {
    /// Puts a new filter at the fix, and runs it up to the present. It has yet to fuse the fix.
    pub fn place(&self, mut filter: Filter, settings: &Settings) -> Option<Filter> {
        let Self { earlier, fix, follower, .. } = *self;
        let apart = fix.time.seconds_since(earlier.time);
        let has_yaw = fix.euler[2].and(earlier.euler[2]).is_some();
        if !(1e-3..=MAX_SECONDS_APART).contains(&apart)
            || !(has_yaw || settings.method == Method::Son)
        {
            return None;
        }
        let earth = LocalEarth::at(&follower.position);
        let reading = self.history.mean_around(self.seconds_ago);
        let [spin_up, force] = filter.body.motion(&filter.geometry, &reading);
        let course = follower.velocity.y.atan2(follower.velocity.x);
        let guess = levelled(
            &settings.antennas_to_body.inverse_transform_vector(&force),
            &(follower.acceleration - Vector3::z() * earth.gravity),
            fix.euler[2].map_or(course, |it| it.angle),
        );
        let given = |axis: usize| fix.euler[axis].and(earlier.euler[axis]).is_some();
        let [before, body_to_ned] = [earlier, fix].map(|fix| {
            let angle = |axis: usize| fix.euler[axis].filter(|_| given(axis)).map(|it| it.angle);
            let euler = Vector3::from_fn(|axis, _| angle(axis).unwrap_or(guess[axis]));
            from_euler_zyx(&euler) * settings.antennas_to_body.inverse()
        });

        let rate = (before.inverse() * body_to_ned).scaled_axis() / apart;
        let least = if (0..3).all(given) { RATE_SD.0 } else { RATE_SD.1 };
        let noise = (0..3).filter(|&axis| given(axis)).map(|axis| angle_sd(fix)[axis]);
        let noise = 2.0 * noise.fold(0.0, f64::max) / apart;
        let rate_sd = Vector3::new(least, noise, spin_up.norm() * (apart + LATENCY_SD)).norm();
        filter.body.rate = rate;
        filter.body.kinematics = Kinematics {
            position: follower.position.moved(&-(body_to_ned * settings.lever)),
            velocity_ned: follower.velocity - body_to_ned * rate.cross(&settings.lever),
            body_to_ned,
        };
        filter.earth = Some(earth);
        filter.kalman.reset(POSITION, 300.0);
        filter.kalman.reset(VELOCITY, 30.0);
        filter.kalman.reset(ATTITUDE, ATTITUDE_SD);
        filter.kalman.reset(RATE, rate_sd);
        if settings.method == Method::Navd {
            filter.kalman.reset(LATENCY, LATENCY_SD);
            // The estimate is of the fix's instant, whenever that was.
            let flow = filter.body.flow(&filter.geometry, &earth, &reading);
            filter.kalman.shear(MOVING, LATENCY, &flow);
        }
        filter.reading = reading;
        for Interval { from, to, dt, .. } in
            self.history.back_to(self.seconds_ago).into_iter().rev()
        {
            filter.predict(&Interval::straight(to, from, -dt));
        }
        Some(filter)
    }
}

/// Roll, pitch and yaw of axes that feel `force` where it is `force_ned`.
fn levelled(force: &Vector3<f64>, force_ned: &Vector3<f64>, yaw: f64) -> Vector3<f64> {
    let at_rest = Vector3::new((-force.y).atan2(-force.z), force.x.atan2(force.yz().norm()), yaw);
    let lean = UnitQuaternion::rotation_between(&-Vector3::z(), force_ned).unwrap_or_default();
    euler_zyx(&(lean * from_euler_zyx(&at_rest))).xy().push(yaw)
}
