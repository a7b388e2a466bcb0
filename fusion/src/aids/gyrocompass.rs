//! Steers one filter by the Earth's rate, if the gyro is good enough to see it.
//! `alignment/gyrocompass.rs` measures that rate.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::aid::{Aid, Context, Event};
use super::motion::zupt;
use crate::alignment::gyrocompass::{EarthRateFit, MeasuredEarthRate};
use crate::alignment::tuning::{LEAST_GYRO_BIAS_SD, MAX_BIAS_SHARE};
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::earth::EARTH_RATE;
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::state::GYRO_BIAS;
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;

const GYROCOMPASS: AidSource = AidSource::sensor("gyrocompass", "rad/s", 5.0);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GyrocompassAid {
    fit: EarthRateFit,
    /// The variance of the measured rate with which the heading was last aligned.
    aligned_variance: f64,
}

impl Aid for GyrocompassAid {
    fn update(&mut self, Context { step, bank, settings, .. }: &mut Context) {
        // Once motion has shown the heading, the filter follows the Earth's rate by itself.
        if bank.has_position() && !bank.is_searching() {
            self.fit = EarthRateFit::default();
            return;
        }
        let leader = bank.leader();
        let Some(rate) = self.fit.push(step, &leader.filter.kinematics.velocity_ned) else {
            return;
        };
        if !bank.has_position() {
            return separate_from_bias(&rate, &mut bank.leader_mut().filter, settings.grade);
        }
        // A fit that is three times as noisy as the last, as when the vehicle is disturbed, tells nothing new.
        let is_steering = leader.heading_source == Some(HeadingSource::EarthRate);
        if is_steering && rate.variance > 9.0 * self.aligned_variance {
            return;
        }
        let Some(bias_sd) = rate.bias_sd(&leader.filter.earth.rate_ned) else {
            return bank.withdraw(HeadingSource::EarthRate);
        };
        if let Some((steered, _)) = bank.steered_by(HeadingSource::EarthRate) {
            align(&rate, steered, step.end, bias_sd);
            self.aligned_variance = rate.variance.max((bias_sd / 9.0).powi(2));
        }
    }

    fn react(&mut self, event: Event, _: &mut FilterBank) {
        if let Event::Recalibration(_) = event {
            self.fit = EarthRateFit::default();
        }
    }
}

/// Turns a filter to the north that the rate shows, and gives its gyro's bias the sigma `bias_sd`.
fn align(rate: &MeasuredEarthRate, hypothesis: &mut Hypothesis, now: Monotonic, bias_sd: f64) {
    let Hypothesis { filter, log, .. } = hypothesis;
    let north = filter.kinematics.body_to_ned * rate.horizontal;
    filter.reset_heading(-north.y.atan2(north.x), 1.0);
    filter.imu_errors.bias.gyro = Vector3::zeros();
    filter.kalman.reset(GYRO_BIAS, bias_sd);
    // The measured vertical rate includes the vehicle's swinging, so the model's stands in for it.
    let down = filter.kinematics.body_to_ned.inverse() * Vector3::z();
    let reading = rate.horizontal + down * filter.earth.rate_ned.z;
    let variance = Vector3::repeat(rate.variance + (LEAST_GYRO_BIAS_SD / 10.0).powi(2));
    let observation = zupt::observe_rate(filter, &reading, variance);
    log.fuse(GYROCOMPASS, &mut filter.kalman, &observation, now);
    filter.correct();
}

/// Without a latitude, the filter takes the Earth's rate for the gyro's bias, which goes wrong as
/// soon as the body turns. If the measured rate can be the Earth's, it is moved out of the bias.
fn separate_from_bias(measured: &MeasuredEarthRate, filter: &mut Filter, grade: Grade) {
    let rate = measured.horizontal + measured.up * measured.upward;
    let noise = measured.variance.max(measured.upward_variance).sqrt();
    let misfit = if grade == Grade::FibreOptic { 0.0 } else { rate.norm() - EARTH_RATE };
    if misfit.hypot(noise) < MAX_BIAS_SHARE * EARTH_RATE {
        let body_to_ned = filter.kinematics.body_to_ned;
        let rate_ned = body_to_ned * rate.cap_magnitude(EARTH_RATE);
        let change = rate_ned - std::mem::replace(&mut filter.earth.rate_ned, rate_ned);
        filter.imu_errors.bias.gyro -= body_to_ned.inverse() * change;
    }
}
