//! A first attitude and rate, from two fixes and the pull of gravity.

use nalgebra::{SMatrix, UnitQuaternion, Vector3};

use super::dynamics::{Interval, LATENCY, LATENCY_SD, MOTION_BIAS, MOVING, RATE, STATES};
use super::filter::Filter;
use super::gnss_filter::GnssFilter;
use super::history::ReadingHistory;
use super::{Method, Settings};
use crate::aids::gnss::attitude::angle_sd;
use crate::earth::{LocalEarth, euler_zyx, from_euler_zyx};
use crate::ekf::kalman::Observation;
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;
use crate::tuning::{GATE_SIGMAS, LINEAR_ANGLE, SILENCE_SECONDS};

/// Of a rate from two whole attitudes, and from less.
const RATE_SD: (f64, f64) = (0.05, 0.2);

/// How far a rate may have changed over a long time, in rad/s.
const RATE_RANGE: f64 = 0.5;
/// Of the force that the fixes show.
const FORCE_SD: f64 = 2.0;

/// What there is to start from.
pub struct Start<'a> {
    pub earlier: &'a GnssFix,
    pub fix: &'a GnssFix,
    /// Of `fix`, by its stamp.
    pub age: f64,
    /// The mean of the angular acceleration, with its bias, and over how long.
    pub mean_spin_up: (Vector3<f64>, f64),
    /// Has taken in `fix`.
    pub follower: &'a GnssFilter,
    pub history: &'a ReadingHistory,
}

impl Start<'_> {
    /// Puts a new filter at the fix, and runs it up to the present. It has yet to fuse the fix.
    pub fn place(&self, mut filter: Filter, settings: &Settings) -> Option<Filter> {
        let Self { earlier, fix, follower, .. } = *self;
        let apart = fix.time.seconds_since(earlier.time);
        let has_yaw = fix.euler[2].and(earlier.euler[2]).is_some();
        if !(1e-3..=SILENCE_SECONDS).contains(&apart)
            || !(has_yaw || settings.method == Method::Son)
        {
            return None;
        }
        let earth = LocalEarth::at(&follower.position);
        let reading = self.history.mean_around(self.age + filter.body.latency, &Vector3::zeros());
        if settings.method == Method::Navd {
            self.narrow_bias(&mut filter);
        }
        let force_ned = follower.acceleration - Vector3::z() * earth.gravity;
        let [spin_up, force] = filter.body.motion(&filter.geometry, &reading);
        let course = follower.velocity.y.atan2(follower.velocity.x);
        let guess = levelled(
            &settings.antennas_to_body.inverse_transform_vector(&force),
            &force_ned,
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
        filter.kalman.reset(ATTITUDE, LINEAR_ANGLE);
        filter.kalman.reset(RATE, rate_sd);
        if settings.method == Method::Navd {
            let latency_sd = if (0..3).all(given) {
                self.find_latency(&mut filter, &force_ned)
            } else {
                LATENCY_SD
            };
            filter.kalman.reset(LATENCY, latency_sd);
            let reading = self.history.mean_around(self.age + filter.body.latency, &rate);
            // The estimate is of the fix's instant, whenever that was.
            let flow = filter.body.flow(&filter.geometry, &earth, &reading);
            filter.kalman.propagate(MOVING, LATENCY, &flow);
        }
        filter.reading = reading;
        for Interval { from, to, dt, .. } in
            self.history.back_to(self.age + filter.body.latency).into_iter().rev()
        {
            filter.predict(&Interval::straight(to, from, -dt));
        }
        Some(filter)
    }

    /// A rate cannot grow for ever, so a long mean of the angular acceleration is mostly bias.
    fn narrow_bias(&self, filter: &mut Filter) {
        let (mean, seconds) = self.mean_spin_up;
        let mut jacobian = SMatrix::<f64, 3, STATES>::zeros();
        MOTION_BIAS
            .set(&mut jacobian, &filter.geometry.motion_by_reading.fixed_rows::<3>(0).into());
        let variance = Vector3::repeat((RATE_RANGE / seconds.max(1e-3)).powi(2));
        filter.kalman.update(&Observation { innovation: mean, jacobian, variance }, GATE_SIGMAS);
        filter.correct();
    }

    /// In a fast spin the latency is a large turn, too large for a linear filter to find. So it is
    /// sought where the force that the body felt best fits the fix's attitude. Returns its sigma.
    fn find_latency(&self, filter: &mut Filter, force_ned: &Vector3<f64>) -> f64 {
        let body = filter.body;
        let wanted = body.kinematics.body_to_ned.inverse_transform_vector(force_ned);
        let sharpness = body.rate.cross(&wanted).norm() / FORCE_SD;
        if sharpness * LATENCY_SD < 2.0 {
            return LATENCY_SD;
        }
        let cost = |latency: f64| {
            let reading = self.history.mean_around(self.age + latency, &body.rate);
            let misfit = (body.motion(&filter.geometry, &reading)[1] - wanted).norm() / FORCE_SD;
            misfit.hypot((latency - LATENCY_SD) / LATENCY_SD)
        };
        // A fix is hardly ever stamped early, so the search runs from just under zero to two
        // sigmas.
        let tried = (-10..100).map(|it| f64::from(it) * LATENCY_SD / 50.0).map(|it| (cost(it), it));
        filter.body.latency = tried.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |it| it.1);
        1.0 / sharpness
    }
}

/// Roll, pitch and yaw of axes that feel `force` where it is `force_ned`.
fn levelled(force: &Vector3<f64>, force_ned: &Vector3<f64>, yaw: f64) -> Vector3<f64> {
    let at_rest = Vector3::new((-force.y).atan2(-force.z), force.x.atan2(force.yz().norm()), yaw);
    let lean = UnitQuaternion::rotation_between(&-Vector3::z(), force_ned).unwrap_or_default();
    euler_zyx(&(lean * from_euler_zyx(&at_rest))).xy().push(yaw)
}
