//! GNSS as an aid of the standard mode. It also gives the filters their global position, weighs
//! those of the yaw search against each other, and gives the position up after a long outage.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::attitude::{ANTENNA_MOUNTING, MeasuredAttitude};
use super::delays::{self, Delay};
use super::frozen::Freshness;
use super::ins_model::{FixInputs, RigidAntenna};
use super::lever::{self, LeverCheck};
use super::noise::{RECEIVER_BIAS, ReceiverNoise};
use super::queue::FixQueue;
use super::receiver::{Receiver, ScreenedFix};
use super::sources::GNSS_HEADING;
use super::tuning::{GENTLE_BEND_RATE, GOOD_TILT_SD, LOST_POSITION_SD, MAX_SPEED};
use super::velocity::VELOCITY_LAG;
use crate::aids::aid::{Aid, Context, Event};
use crate::alignment::yaw_search::{FilterBank, HeadingSource, Hypothesis};
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::ekf::state::{GYRO_BIAS, POSITION, TILT};
use crate::ekf::tuning::LATENCY_SD;
use crate::measurement::{GnssFix, Measurement};
use crate::output::diagnostics::Installation;
use crate::output::notes::{NOTED_REJECTION_SECONDS, notes_if};
use crate::output::uncertainty::ExtraVariance;
use crate::settings::Settings;
use crate::time::Monotonic;
use crate::tuning::{LEAST_SPEED, LINEAR_ANGLE, MEMORY_SECONDS};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GnssAid {
    pub queue: FixQueue,
    /// What the queue kept of the latest fix that it was given.
    pub accepted: Option<GnssFix>,
    pub receiver: Receiver,
    pub lever: LeverCheck,
    /// A large delay of the fixes, if it was known when the filters started.
    pub known_delay: Option<Delay>,
    /// When the filters were first offered a fix.
    first_offered: Option<Monotonic>,
    /// How far calibrations have turned the IMU's axes since the filters started.
    axes_turn: Option<UnitQuaternion<f64>>,
}

impl Aid for GnssAid {
    fn receive(&mut self, measurement: &Measurement) {
        if let Measurement::Gnss(fix) = measurement {
            self.accepted = self.queue.push(fix).copied();
        }
    }

    fn update(&mut self, context: &mut Context) {
        let now_by_stamps = context.step.end.plus_seconds(context.bank.leader().filter.latency);
        while let Some(fix) = self.queue.pop_due(now_by_stamps, context.history.seconds().max(1.0))
        {
            let fused = self.take_fix(context, &fix);
            self.queue.counts.add(fused);
        }
        if self.has_lost_position(&context.bank.leader().filter, context.step.end) {
            self.drop_position(context);
        }
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        let Event::Recalibration(change) = event else { return };
        let turn = change.old_to_new_axes();
        self.axes_turn = Some(turn * self.axes_turn.unwrap_or_default());
        bank.iter_mut().for_each(|it| lever::turn_axes(&mut it.filter, &turn));
        for kalman in bank.iter_mut().map(|it| &mut it.filter.kalman) {
            if let Some(mounting) = kalman.rotation(ANTENNA_MOUNTING) {
                kalman.set_rotation(ANTENNA_MOUNTING, turn * mounting);
                kalman.transform(ANTENNA_MOUNTING, turn.to_rotation_matrix().matrix());
            }
        }
    }

    /// The fixes that wait are still good, and their counts go on.
    fn keep_from(&mut self, earlier: Self) {
        self.queue = earlier.queue;
        // A mere suspicion of the lever arm may have come from the bad input that caused the restart.
        if earlier.lever.has_found_another {
            self.lever = earlier.lever;
        }
    }

    fn describe(&self, bank: &FilterBank, installation: &mut Installation) {
        let filter = &bank.leader().filter;
        let sd = filter.kalman.variance(LEVER_ERROR).map(f64::sqrt);
        installation.lever = filter.has_free_lever().then(|| (filter.antenna(), sd));
    }

    fn add_variance(&self, bank: &FilterBank, now: Monotonic, extra: &mut ExtraVariance) {
        let leader = bank.leader();
        if let Some(variance) = self.receiver.extra_variance(&leader.filter.kalman, now) {
            extra.position_ned += variance;
            extra.has_position = true;
        }
        extra.dispute = leader.memory.gnss.fusion.dispute();
        extra.is_coasting = self.receiver.is_coasting(now);
    }

    fn notes(&self, bank: &FilterBank, settings: &Settings) -> Vec<&'static str> {
        let Hypothesis { filter, log, memory, .. } = bank.leader();
        let mounting = filter.kalman.rotation(ANTENNA_MOUNTING);
        let own = notes_if([
            (
                log.is_rejected_for(GNSS_HEADING, NOTED_REJECTION_SECONDS)
                    || mounting
                        .is_some_and(|it| it.angle_to(&settings.antennas_to_body) > LINEAR_ANGLE),
                "the antennas do not point along the IMU's axes: set navigation.antennas_deg",
            ),
            (
                self.lever.has_found_another,
                "the fixes contradict the lever arm, so it is being estimated: measure it, or copy the value that was found",
            ),
            (
                filter.kalman.estimate(VELOCITY_LAG).x.abs() > 2.0 * LATENCY_SD,
                "the receiver's velocity lags far behind its position; this is allowed for",
            ),
        ]);
        let of_gates = self.receiver.last_fused().map(|_| memory.gnss.fusion.notes(log));
        of_gates.into_iter().flatten().chain(self.receiver.note()).chain(own).collect()
    }
}

impl GnssAid {
    /// Returns whether the fix was fused, or `None` if it was not used.
    fn take_fix(&mut self, context: &mut Context, fix: &GnssFix) -> Option<bool> {
        let now = context.step.end;
        if !context.bank.leader().filter.has_position() {
            let Some(mean_velocity) = self.confirms_previous(fix) else {
                self.receiver.previous = Some(*fix);
                return None;
            };
            self.init_position(context, fix, &mean_velocity);
        }
        let filter = &context.bank.leader().filter;
        let mut offered = self.receiver.screen(fix, now, &filter.kinematics, &filter.kalman);
        if !offered.freshness.is_frozen() {
            context.amend_fix(&mut offered.fix);
        }
        let ScreenedFix { fix, freshness, .. } = &offered;
        if !freshness.is_frozen() {
            context.announce(Event::FixOffered(now, fix));
        }
        let started_badly = self.fuse_position_and_velocity(context, &offered);
        context.announce(Event::FixTested(now));
        self.lever.judge(context);
        let is_early = now.seconds_since(*self.first_offered.get_or_insert(now)) < MEMORY_SECONDS;
        // A filter that has just locked on to a wrong heading explains its misfit as the IMU's noise.
        let has_just_locked =
            !context.bank.is_searching() && context.imu_noise.seconds < MEMORY_SECONDS;
        let is_lost = has_just_locked && context.imu_noise.is_implausible();
        if (started_badly && is_early || is_lost) && *freshness == Freshness::Fresh {
            self.restart_from(context, &offered);
        }
        if fix.euler.iter().any(Option::is_some) {
            self.fuse_attitude(context, fix);
        }

        if self.receiver.note_outcome(&offered, &context.bank.leader().log) {
            context.announce(Event::FixFused(fix));
        }
        let leader = context.bank.leader();
        leader.memory.gnss.fusion.outcome(&offered, &leader.log)
    }

    /// One fix alone may be anywhere, so a position starts from two that agree. Returns the mean
    /// velocity between them, if they do.
    fn confirms_previous(&self, fix: &GnssFix) -> Option<Vector3<f64>> {
        let previous = self.receiver.previous?;
        let seconds = fix.time.seconds_since(previous.time).abs();
        let moved = fix.position.ned_from(&previous.position);
        let agrees = seconds <= MEMORY_SECONDS && moved.norm() <= MAX_SPEED * seconds.max(1.0);
        agrees.then(|| moved / seconds.max(1.0))
    }

    /// Gives the filter a global position, and starts the yaw search. `rough_velocity` stands in if
    /// the fix has no velocity.
    fn init_position(
        &mut self,
        context: &mut Context,
        fix: &GnssFix,
        rough_velocity: &Vector3<f64>,
    ) {
        let tilt_variance = context.extra_variance().tilt;
        context.bank.keep_leader();
        context.announce(Event::FirstFix(fix));
        let filter = &mut context.bank.leader_mut().filter;
        let velocity = fix.velocity_ne.unwrap_or(rough_velocity.xy());
        filter.init_position(fix.position, velocity.push(fix.velocity_down.unwrap_or(0.0)));
        // Without fixes, accelerations were taken for tilt, and a gentle bend for the gyro's bias.
        filter.kalman.inflate(TILT, tilt_variance);
        if velocity.norm() > LEAST_SPEED {
            filter.kalman.inflate(GYRO_BIAS, GENTLE_BEND_RATE.powi(2));
        }
        self.lever.start(filter, context.settings);
        delays::start(filter, self.known_delay, fix.velocity_ne.is_some());
        context.bank.start_search();
    }

    /// Forgets all that earlier fixes have taught, and starts from this one.
    fn restart_from(&mut self, context: &mut Context, offered: &ScreenedFix) {
        let velocity_ned = context.bank.leader().filter.kinematics.velocity_ned;
        context.restart();
        (self.receiver.noise, self.axes_turn) = (ReceiverNoise::default(), None);
        self.init_position(context, &offered.fix, &velocity_ned);
        let afresh =
            ScreenedFix { seconds: self.receiver.interval, outage_seconds: 0.0, ..*offered };
        self.fuse_position_and_velocity(context, &afresh);
    }

    /// Returns whether the fix shows that the fixes which the filter started from were bad.
    fn fuse_position_and_velocity(&mut self, context: &mut Context, offered: &ScreenedFix) -> bool {
        let (history, antenna) = (context.history, &RigidAntenna);
        let inputs = FixInputs { offered, noise: &self.receiver.noise, history, antenna };
        // Without a manoeuvre, one heading fits better than another only by chance.
        let weight = context.bank.leader().filter.linearisation.activity();
        let verdicts = context.bank.fuse_fix(&inputs, weight);
        for rank in (0..verdicts.len()).filter(|rank| verdicts[*rank].was_reset) {
            context.announce(Event::ResetToFixes { rank, now: offered.now });
        }

        let was_searching = context.bank.is_searching();
        context.bank.reweigh(offered.seconds);
        if was_searching && !context.bank.is_searching() {
            // The corrections so far came from wrong headings, and say nothing of the IMU's noise.
            *context.imu_noise = Default::default();
        }
        self.receiver.learn(offered, &context.bank.leader().log);
        context.bank.restart_search_if_often_reset();
        verdicts[0].started_badly
    }

    fn fuse_attitude(&self, context: &mut Context, fix: &GnssFix) {
        let configured = self.axes_turn.unwrap_or_default() * context.settings.antennas_to_body;
        let (now, history) = (context.step.end, context.history);
        let attitude = MeasuredAttitude { fix, now, history, configured };
        let is_proven = !context.bank.is_searching();
        let Hypothesis { filter, log, memory, .. } = if is_proven {
            context.bank.leader_mut()
        } else {
            let Some(turn) = attitude.turn_to_heading(&context.bank.leader().filter) else {
                return;
            };
            let Some((steered, is_new)) = context.bank.steered_by(HeadingSource::Antennas) else {
                return;
            };
            if is_new {
                steered.filter.reset_heading(turn, 1.0);
            }
            steered
        };
        attitude.fuse(filter, log, &mut memory.gnss.antennas_as_given, is_proven);
    }

    fn has_lost_position(&self, filter: &Filter, now: Monotonic) -> bool {
        let has_good_tilt = filter.kalman.variance(TILT).max() < GOOD_TILT_SD * GOOD_TILT_SD;
        let metres = if has_good_tilt { 10.0 * LOST_POSITION_SD } else { LOST_POSITION_SD };
        filter.kalman.variance(POSITION.horizontal()).max() > metres * metres
            && self
                .receiver
                .last_fused()
                .is_none_or(|time| now.seconds_since(time) > MEMORY_SECONDS)
    }

    fn drop_position(&mut self, context: &mut Context) {
        let only = context.bank.keep_leader();
        only.filter.drop_position();
        only.filter.kalman.remove(RECEIVER_BIAS);
        only.memory.gnss.forget_fixes();
        // A magnetometer's next reading turns the filter to magnetic north.
        only.heading_source = None;
        self.receiver.forget();
        context.announce(Event::PositionLost);
    }
}
