//! The interface between an aid and the navigator. `docs/architecture.md` has a worked example.

use crate::alignment::yaw_search::FilterBank;
use crate::ekf::adaptive_noise::AdaptiveNoise;
use crate::ekf::recalibration::Recalibration;
use crate::ekf::retrodiction::ImuHistory;
use crate::measurement::{GnssFix, Measurement};
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::steady_detector::{Steady, SteadyDetector};
use crate::output::diagnostics::Installation;
use crate::output::uncertainty::ExtraVariance;
use crate::settings::Settings;
use crate::time::Monotonic;

/// Something that corrects the filter. It starts from its `Default`, and again at each restart.
///
/// An aid declares its own states (`ekf/aid_states.rs`) and its own kinds of observation
/// (`ekf/aid_log.rs`). There may be several filters, so what it estimates belongs in those states,
/// and its fields hold only what all filters share.
pub trait Aid: Restart {
    /// Sees every measurement but the IMU's samples, as it arrives, and keeps what is its own.
    fn receive(&mut self, _measurement: &Measurement) {}

    /// Fuses whatever is due. It is called once for each step, after the filters have propagated.
    fn update(&mut self, context: &mut Context);

    /// Hears of something that has happened to the filters.
    fn react(&mut self, _event: Event, _bank: &mut FilterBank) {}

    /// May correct a fix that it knows to be wrong, before the filters see it.
    fn amend_fix(&mut self, _fix: &mut GnssFix, _now: Monotonic, _bank: &mut FilterBank) {}

    /// At a restart, takes over from its `earlier` self whatever is still true.
    fn keep_from(&mut self, _earlier: Self)
    where
        Self: Sized,
    {
    }

    /// Fills in what it has learned of the installation.
    fn describe(&self, _bank: &FilterBank, _installation: &mut Installation) {}

    /// Adds the uncertainty that it knows of and that the covariance does not hold.
    fn add_variance(&self, _bank: &FilterBank, _now: Monotonic, _extra: &mut ExtraVariance) {}

    /// Its present problems, each with the likely cause.
    fn notes(&self, _bank: &FilterBank, _settings: &Settings) -> Vec<&'static str> {
        Vec::new()
    }
}

/// Every aid has this, from its `Default`.
pub trait Restart {
    fn restart(&mut self);
}

impl<T: Aid + Default> Restart for T {
    fn restart(&mut self) {
        let earlier = std::mem::take(self);
        self.keep_from(earlier);
    }
}

/// Something that has happened, or is about to happen, to the filters.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// They are about to propagate by `dt`. The flag says whether fixes measure the velocity now.
    BeforePropagation {
        dt: f64,
        velocity_is_measured: bool,
    },
    AfterPropagation {
        dt: f64,
        velocity_is_measured: bool,
    },
    /// There is one filter, and this fix is about to give it a global position.
    FirstFix(&'a GnssFix),
    /// This fix is about to be offered to them.
    FixOffered(Monotonic, &'a GnssFix),
    /// They have been offered a fix, and their logs tell how it fared.
    FixTested(Monotonic),
    FixFused(&'a GnssFix),
    /// The filter at this place in the bank had drifted away from the fixes, and was reset to them.
    ResetToFixes {
        rank: usize,
        now: Monotonic,
    },
    /// The wheels turn or stand, and the leading filter agrees.
    Wheels {
        now: Monotonic,
        are_turning: bool,
    },
    /// There is one filter, and it has given up its global position.
    PositionLost,
    /// The IMU's readings are about to be corrected in another way.
    Recalibration(&'a Recalibration),
}

/// What the IMU alone says about rest.
#[derive(Clone, Copy)]
pub enum Steadiness {
    /// The detector judges four times a second, and has no news in this step.
    Pending,
    Steady(Steady),
    Changing,
}

/// What an aid works with during one step.
pub struct Context<'a, 'b> {
    pub step: &'a FilterStep,
    pub settings: &'a Settings,
    pub bank: &'a mut FilterBank,
    /// For looking back to the time of a late measurement.
    pub history: &'a ImuHistory,
    pub imu_noise: &'a mut AdaptiveNoise,
    pub steadiness: &'a Steadiness,
    /// Fixes were being fused when the step began.
    pub has_fixes: bool,
    pub(crate) steady_detector: &'a mut SteadyDetector,
    /// The aids before this one in the table, and those after it.
    pub(crate) others: [&'a mut [&'b mut dyn Aid]; 2],
}

impl Context<'_, '_> {
    /// Tells the other aids of an event.
    pub fn announce(&mut self, event: Event) {
        for aid in self.others.iter_mut().flat_map(|aids| aids.iter_mut()) {
            aid.react(event, self.bank);
        }
    }

    /// Lets the other aids correct a fix.
    pub fn amend_fix(&mut self, fix: &mut GnssFix) {
        for aid in self.others.iter_mut().flat_map(|aids| aids.iter_mut()) {
            aid.amend_fix(fix, self.step.end, self.bank);
        }
    }

    /// The uncertainty that the other aids know of.
    pub fn extra_variance(&self) -> ExtraVariance {
        let mut extra = ExtraVariance::default();
        for aid in self.others.iter().flat_map(|aids| aids.iter()) {
            aid.add_variance(self.bank, self.step.end, &mut extra);
        }
        extra
    }

    /// Forgets all that the filters and the other aids have learned. One new filter is levelled by
    /// the latest readings.
    pub fn restart(&mut self) {
        let body_to_ned = self.bank.leader().filter.kinematics.body_to_ned;
        *self.bank = FilterBank::levelled(body_to_ned, 0.0, self.settings);
        self.bank.leader_mut().filter.relevel(&self.history.mean_force());
        (*self.imu_noise, *self.steady_detector) = Default::default();
        for aid in self.others.iter_mut().flat_map(|aids| aids.iter_mut()) {
            (**aid).restart();
        }
    }
}
