//! Initialises the filter. The attitude and the rate come from two consecutive fixes. Any roll or
//! pitch that they lack comes from levelling against the specific force.

use nalgebra::{SMatrix, UnitQuaternion, Vector3};

use super::dynamics::{Interval, LATENCY, MOTION_BIAS, MOVING, RATE, STATES};
use super::filter::Filter;
use super::gnss_filter::GnssFilter;
use super::history::ReadingHistory;
use super::tuning::{GNSS_FORCE_SD, INITIAL_LATENCY_SD, INITIAL_RATE_SD, LONG_TERM_RATE_CHANGE_SD};
use super::{Method, Settings};
use crate::aids::gnss::sigmas::angle_sd;
use crate::earth::{LocalEarth, euler_zyx, from_euler_zyx};
use crate::ekf::observation::Observation;
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;
use crate::tuning::{GATE_SIGMAS, LINEAR_ANGLE, SILENCE_SECONDS};

/// The data from which the filter is initialised.
pub struct Initialiser<'a> {
    /// The fix before `fix`.
    pub earlier: &'a GnssFix,
    pub fix: &'a GnssFix,
    /// The seconds from the stamp of `fix` to the latest sample.
    pub age: f64,
    /// The running mean of the sensed angular acceleration, which still includes its bias.
    pub mean_angular_acceleration: Vector3<f64>,
    /// How far back that mean reaches.
    pub averaged_seconds: f64,
    /// The GNSS-only filter, which has already taken in `fix`.
    pub gnss_filter: &'a GnssFilter,
    pub history: &'a ReadingHistory,
}

impl Initialiser<'_> {
    /// Initialises a new filter at the fix's time, and integrates it up to the present. The caller
    /// must still fuse the fix. Returns `None` if the two fixes are not enough to start from.
    pub fn initialise(&self, mut filter: Filter, settings: &Settings) -> Option<Filter> {
        let Self { earlier, fix, gnss_filter, .. } = *self;
        let apart = fix.time.seconds_since(earlier.time);
        let has_yaw = fix.euler[2].and(earlier.euler[2]).is_some();
        if !(1e-3..=SILENCE_SECONDS).contains(&apart)
            || !(has_yaw || settings.method == Method::Son)
        {
            return None;
        }
        let earth = LocalEarth::at(&gnss_filter.position);
        let reading =
            self.history.mean_around(self.age + filter.nominal.latency, &Vector3::zeros());
        if settings.method == Method::Navd {
            self.narrow_bias(&mut filter);
        }
        let force_ned = gnss_filter.acceleration - Vector3::z() * earth.gravity;
        let [angular_acceleration, force] = filter.nominal.motion(&filter.geometry, &reading);
        let course = gnss_filter.velocity.y.atan2(gnss_filter.velocity.x);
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
        let least = if (0..3).all(given) { INITIAL_RATE_SD.0 } else { INITIAL_RATE_SD.1 };
        let noise = (0..3).filter(|&axis| given(axis)).map(|axis| angle_sd(fix)[axis]);
        let noise = 2.0 * noise.fold(0.0, f64::max) / apart;
        let rate_sd =
            Vector3::new(least, noise, angular_acceleration.norm() * (apart + INITIAL_LATENCY_SD))
                .norm();
        filter.nominal.rate = rate;
        filter.nominal.kinematics = Kinematics {
            position: gnss_filter.position.moved(&-(body_to_ned * settings.lever)),
            velocity_ned: gnss_filter.velocity - body_to_ned * rate.cross(&settings.lever),
            body_to_ned,
        };
        filter.earth = Some(earth);
        // Position and velocity get wide priors, so that fusing the fix decides them.
        filter.kalman.reset(POSITION, 300.0);
        filter.kalman.reset(VELOCITY, 30.0);
        filter.kalman.reset(ATTITUDE, LINEAR_ANGLE);
        filter.kalman.reset(RATE, rate_sd);
        if settings.method == Method::Navd {
            let latency_sd = if (0..3).all(given) {
                self.find_latency(&mut filter, &force_ned)
            } else {
                INITIAL_LATENCY_SD
            };
            filter.kalman.reset(LATENCY, latency_sd);
            let reading = self.history.mean_around(self.age + filter.nominal.latency, &rate);
            // The state was set for the fix's true instant, so its error is correlated with the
            // latency's.
            let derivative = filter.nominal.derivative(&filter.geometry, &earth, &reading);
            filter.kalman.propagate(MOVING, LATENCY, &derivative);
        }
        filter.reading = reading;
        for Interval { from, to, dt, .. } in
            self.history.back_to(self.age + filter.nominal.latency).into_iter().rev()
        {
            filter.predict(&Interval::straight(to, from, -dt));
        }
        Some(filter)
    }

    /// Estimates the biases from the mean angular acceleration. A rate cannot grow for ever, so
    /// over a long time that mean is mostly bias.
    fn narrow_bias(&self, filter: &mut Filter) {
        let (mean, seconds) = (self.mean_angular_acceleration, self.averaged_seconds);
        let mut jacobian = SMatrix::<f64, 3, STATES>::zeros();
        MOTION_BIAS
            .set(&mut jacobian, &filter.geometry.motion_by_reading.fixed_rows::<3>(0).into());
        let variance = Vector3::repeat((LONG_TERM_RATE_CHANGE_SD / seconds.max(1e-3)).powi(2));
        filter.kalman.update(&Observation::with_jacobian(mean, jacobian, variance), GATE_SIGMAS);
        filter.correct();
    }

    /// Searches for the latency at which the measured specific force best fits the fix's attitude,
    /// and returns its sigma. In a fast spin the latency amounts to a large rotation, which a
    /// linear filter could not estimate.
    fn find_latency(&self, filter: &mut Filter, force_ned: &Vector3<f64>) -> f64 {
        let nominal = filter.nominal;
        let wanted = nominal.kinematics.body_to_ned.inverse_transform_vector(force_ned);
        let sharpness = nominal.rate.cross(&wanted).norm() / GNSS_FORCE_SD;
        if sharpness * INITIAL_LATENCY_SD < 2.0 {
            return INITIAL_LATENCY_SD;
        }
        let cost = |latency: f64| {
            let reading = self.history.mean_around(self.age + latency, &nominal.rate);
            let misfit =
                (nominal.motion(&filter.geometry, &reading)[1] - wanted).norm() / GNSS_FORCE_SD;
            misfit.hypot((latency - INITIAL_LATENCY_SD) / INITIAL_LATENCY_SD)
        };
        // A fix is hardly ever stamped early, so the search runs from just under zero to two
        // sigmas.
        let tried =
            (-10..100).map(|it| f64::from(it) * INITIAL_LATENCY_SD / 50.0).map(|it| (cost(it), it));
        filter.nominal.latency = tried.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |it| it.1);
        1.0 / sharpness
    }
}

/// The roll, pitch and yaw of axes that measure `force` when the specific force in NED is
/// `force_ned`. The yaw is passed through.
fn levelled(force: &Vector3<f64>, force_ned: &Vector3<f64>, yaw: f64) -> Vector3<f64> {
    let at_rest = Vector3::new((-force.y).atan2(-force.z), force.x.atan2(force.yz().norm()), yaw);
    let lean = UnitQuaternion::rotation_between(&-Vector3::z(), force_ned).unwrap_or_default();
    euler_zyx(&(lean * from_euler_zyx(&at_rest))).xy().push(yaw)
}
