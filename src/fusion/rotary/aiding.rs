//! What is measured on the hull, as aids to a filter that follows the IMU.

use nalgebra::{Matrix3, Vector3};

use super::hull::{Hull, HullTracker, USUAL_RATE};
use crate::earth::Geodetic;
use crate::fusion::aids::{Aid, Observation, gnss_attitude, gnss_position, gnss_velocity};
use crate::fusion::filter::Filter;
use crate::fusion::heading_search::Hypothesis;
use crate::fusion::history::{History, Past};
use crate::fusion::state::{ANTENNAS, ATTITUDE, Jacobian, LATENCY, POSITION, VELOCITY_LAG};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// The usual angular frequency of a hull's roll, in rad/s.
const ROLL_FREQUENCY: f64 = 1.0;
/// The sigma of the rate that the gimbals' angles give.
const RATE_SD: f64 = 0.01;
/// How well the antennas are lined up with the hull.
const ANTENNAS_SD: f64 = 0.02;
/// How far a moored hull moves, counting each second as independent.
const MOORING_SD: f64 = 5.0;

/// A fix, and the means to look back to its time.
pub struct HullFix<'a> {
    pub fix: &'a GnssFix,
    pub now: Monotonic,
    pub history: &'a History,
    pub hull: &'a HullTracker,
}

impl HullFix<'_> {
    /// The past with the hull's attitude and rate in place of the IMU's, `lag` before the fix.
    fn look_back(&self, filter: &Filter, lag: f64) -> Option<(Past, Hull)> {
        let then = self.fix.time.plus_seconds(-filter.aid_errors.latency - lag);
        let hull = self.hull.at(then)?;
        let mut past = self.history.look_back(filter, self.now.seconds_since(then));
        past.kinematics.body_to_ned *= hull.to_imu;
        past.rate = hull.rate;
        Some((past, hull))
    }

    /// The fix as an antenna at the gimbals' centre would give it.
    fn centred(&self, filter: &Filter, lever: &Vector3<f64>) -> GnssFix {
        let mut fix = *self.fix;
        let (mut position_sd, mut velocity_sd) = (lever.norm(), lever.norm() * USUAL_RATE);
        let lagging = self.look_back(filter, filter.aid_errors.velocity_lag);
        if let Some(((past, hull), (lagging, _))) = self.look_back(filter, 0.0).zip(lagging) {
            let lever_ned = past.kinematics.body_to_ned * lever;
            let swing_ned = lagging.kinematics.body_to_ned * lagging.rate.cross(lever);
            fix.position = fix.position.moved(&-lever_ned);
            fix.velocity_ne = fix.velocity_ne.map(|it| it - swing_ned.xy());
            fix.velocity_down = fix.velocity_down.map(|it| it - swing_ned.z);

            let kalman = &filter.kalman;
            let attitude = kalman.covariance(ATTITUDE) + Matrix3::identity() * hull.variance;
            let turned = |vector: Vector3<f64>| {
                (vector.cross_matrix() * attitude * vector.cross_matrix().transpose()).trace()
            };
            let delay = (kalman.variance(LATENCY) + kalman.variance(VELOCITY_LAG)).x;
            let mistimed = (lever.norm() * USUAL_RATE).powi(2) * delay;
            position_sd = (turned(lever_ned) + mistimed).sqrt();
            velocity_sd = (turned(swing_ned) + mistimed * ROLL_FREQUENCY.powi(2))
                .sqrt()
                .hypot(lever.norm() * RATE_SD);
        }
        fix.position_sd_ned = Some(gnss_position::sd_ned(self.fix).map(|sd| sd.hypot(position_sd)));
        fix.velocity_sd_ned = Some(gnss_velocity::sd_ned(self.fix).map(|sd| sd.hypot(velocity_sd)));
        fix
    }

    /// Fuses the position and the velocity. Returns whether the filter had to give way.
    pub fn fuse_motion(&self, hypothesis: &mut Hypothesis, lever: &Vector3<f64>) -> bool {
        let Hypothesis { filter, log, log_likelihood, .. } = hypothesis;
        let (fix, centre) = (self.centred(filter, lever), Vector3::zeros());
        let verdicts = [gnss_position::fuse, gnss_velocity::fuse]
            .map(|fuse| fuse(filter, log, self.history, self.now, &fix, &centre));
        filter.correct();
        *log_likelihood += verdicts.iter().map(|it| it.log_likelihood).sum::<f64>();
        verdicts.iter().any(|it| it.gave_way)
    }

    /// The hull's heading, if the fix has one and the gimbals' angles were known then.
    pub fn heading(&self, filter: &Filter) -> Option<Observation<1>> {
        self.fix.euler[2]?;
        let (past, hull) = self.look_back(filter, 0.0)?;
        let all = gnss_attitude::observe(filter, &past, self.fix);
        Some(Observation {
            innovation: [all.innovation.z].into(),
            jacobian: all.jacobian.row(2).into(),
            variance: [all.variance.z + hull.variance].into(),
        })
    }

    pub fn fuse_heading(&self, Hypothesis { filter, log, .. }: &mut Hypothesis) {
        let Some(observation) = self.heading(filter) else { return };
        if filter.kalman.variance(ANTENNAS).max() == 0.0 {
            filter.kalman.reset(ANTENNAS, ANTENNAS_SD);
        }
        log.fuse(Aid::GnssHeading, filter, &observation, self.now);
        filter.correct();
    }
}

/// The hull lies at its berth: once a second.
pub fn fuse_mooring(hypothesis: &mut Hypothesis, berth: &Geodetic, now: Monotonic) {
    let Hypothesis { filter, log, log_likelihood, .. } = hypothesis;
    let mut jacobian = Jacobian::zeros();
    POSITION.set(&mut jacobian, &Matrix3::identity());
    let observation = Observation {
        innovation: berth.ned_from(&filter.kinematics.position),
        jacobian,
        variance: Vector3::repeat(MOORING_SD.powi(2)),
    };
    let diagnostic = log.fuse(Aid::GnssPosition, filter, &observation, now);
    filter.correct();
    *log_likelihood += diagnostic.log_likelihood;
}
