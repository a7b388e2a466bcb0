//! Decides when the barometer is fused.
//!
//! A change of pressure that the IMU does not feel is a gust, a door or a tunnel, and is rejected.
//! If it lasts, the barometer's offset is found afresh, and the height stays where it is.

use serde::{Deserialize, Serialize};

use super::fusion::{self, DISTURBANCE, OFFSET, SCALE};
use super::tuning::{GATE, NOISE_SD, SCALE_DEAD_BAND, UPDATE_SECONDS};
use super::vote::HeightVote;
use crate::aids::aid::{Aid, Context, Event};
use crate::aids::averager::{Averager, MeanReading};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::earth::pressure_height;
use crate::ekf::aid_log::AidSource;
use crate::ekf::learned_noise::LearnedNoise;
use crate::ekf::state::{POSITION, VELOCITY};
use crate::measurement::{AIR_PRESSURES_PA, GnssFix, Measurement};
use crate::output::notes::notes_if;
use crate::output::uncertainty::ExtraVariance;
use crate::settings::Settings;
use crate::time::Monotonic;
use crate::tuning::{MANOEUVRE_SECONDS, RECENT_SECONDS, SILENCE_SECONDS, TIMEOUT_SECONDS};

const BAROMETER: AidSource = AidSource::sensor("barometer", "m", GATE);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Fault {
    /// No air has such a pressure.
    Impossible,
    /// A real barometer shows its noise, so one that repeats itself has stopped.
    Frozen,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BarometerAid {
    readings: Averager,
    noise: LearnedNoise,
    /// The latest mean height less `scale_error`, and when it was valid.
    latest: Option<(Monotonic, f64)>,
    /// The barometer's height, but it follows only changes beyond `SCALE_DEAD_BAND`.
    level: f64,
    /// The error that the estimated scale has added to the climbs so far, in metres.
    scale_error: f64,
    vote: HeightVote,
    /// The latest pressure in Pa, and when it first read exactly so.
    repeated: Option<(f64, Monotonic)>,
    /// When a reading was last left out, and why.
    left_out: Option<(Monotonic, Fault)>,
    is_outvoting: bool,
}

impl Default for BarometerAid {
    fn default() -> Self {
        let (readings, latest, level, scale_error, vote) = Default::default();
        let (repeated, left_out, is_outvoting) = Default::default();
        let noise = LearnedNoise::new(NOISE_SD, MANOEUVRE_SECONDS);
        Self { readings, noise, latest, level, scale_error, vote, repeated, left_out, is_outvoting }
    }
}

impl Aid for BarometerAid {
    fn receive(&mut self, measurement: &Measurement) {
        let Measurement::Barometer(sample) = measurement else { return };
        self.repeated.take_if(|(before, _)| *before != sample.pressure_pa);
        let (_, since) = *self.repeated.get_or_insert((sample.pressure_pa, sample.time));
        if !AIR_PRESSURES_PA.contains(&sample.pressure_pa) {
            self.left_out = Some((sample.time, Fault::Impossible));
        } else if sample.time.seconds_since(since) > SILENCE_SECONDS {
            self.left_out = Some((sample.time, Fault::Frozen));
        } else {
            self.readings.push(sample.time, pressure_height(sample.pressure_pa));
        }
    }

    fn update(&mut self, context: &mut Context) {
        let now = context.step.end;
        self.left_out.take_if(|(time, _)| now.seconds_since(*time).abs() > SILENCE_SECONDS);
        self.is_outvoting = self.vote.is_outvoting(now);
        let Some(reading) = self.readings.take(context, UPDATE_SECONDS) else { return };
        let beyond = reading.value - self.level;
        let climb = beyond - beyond.clamp(-SCALE_DEAD_BAND, SCALE_DEAD_BAND);
        self.level += climb;
        self.scale_error += climb * context.bank.leader().filter.kalman.estimate(SCALE).x;
        let time = context.step.end.plus_seconds(-reading.age);
        self.latest = Some((time, reading.value - self.scale_error));
        if context.bank.has_position() {
            self.fuse(context, &reading, climb);
        }
    }

    fn amend_fix(&mut self, fix: &mut GnssFix, now: Monotonic, bank: &mut FilterBank) {
        let is_recent =
            |(time, _): &(Monotonic, f64)| now.seconds_since(*time).abs() < SILENCE_SECONDS;
        let Some((time, height)) = self.latest.filter(|it| is_recent(it) && fix.has_height) else {
            self.vote.dispute = None;
            return;
        };
        let (filter, was_outvoted) = (&bank.leader().filter, self.vote.dispute.is_some());
        let sd = fusion::disturbance_sd(filter).hypot(self.noise.of_reading::<1>().x.sqrt());
        // The reading is carried on to the fix's instant.
        let since = fix.time.seconds_since(time) - filter.latency;
        self.vote.judge(fix, now, (height - filter.kinematics.velocity_ned.z * since, sd));
        if let Some(apart) = self.vote.dispute.filter(|_| !was_outvoted) {
            // The receiver has already dragged the filters part of the way.
            for kalman in bank.iter_mut().map(|it| &mut it.filter.kalman) {
                kalman.inflate(POSITION.vertical(), apart.powi(2));
                kalman.inflate(VELOCITY.vertical(), (apart / RECENT_SECONDS).powi(2));
            }
        }
    }

    fn react(&mut self, event: Event, bank: &mut FilterBank) {
        match event {
            Event::FixTested(now) => {
                let log = &bank.leader().log;
                self.vote.watch(log, now, log.latest(BAROMETER).is_some_and(|it| !it.fused));
            }
            Event::PositionLost => {
                let kalman = &mut bank.leader_mut().filter.kalman;
                [OFFSET, DISTURBANCE, SCALE].into_iter().for_each(|state| kalman.remove(state));
                self.vote = HeightVote::default();
            }
            _ => {}
        }
    }

    /// The vote goes on, because a receiver's glitch may be the very cause of the restart.
    fn keep_from(&mut self, earlier: Self) {
        *self = Self { readings: Averager::default(), ..earlier };
    }

    fn add_variance(&self, _: &FilterBank, _: Monotonic, extra: &mut ExtraVariance) {
        extra.position_ned.z += self.vote.dispute.map_or(0.0, |apart| apart * apart / 4.0);
    }

    fn notes(&self, _: &FilterBank, _: &Settings) -> Vec<&'static str> {
        let has = |fault| self.left_out.is_some_and(|(_, it)| it == fault);
        notes_if([
            (
                has(Fault::Impossible),
                "the barometer is left out: it is probably in hPa or kPa, not Pa",
            ),
            (
                has(Fault::Frozen),
                "the barometer repeats one value, and is left out until it changes",
            ),
            (
                self.is_outvoting,
                "the receiver's heights are left out, as the barometer and the IMU contradict them",
            ),
        ])
    }
}

impl BarometerAid {
    fn fuse(&mut self, context: &mut Context, reading: &MeanReading, climb: f64) {
        let (now, variance) = (context.step.end, self.noise.of_update::<1>(reading.seconds).x);
        let doubts_receiver = self.is_outvoting || self.vote.suspects_receiver(now);
        for (rank, Hypothesis { filter, log, .. }) in context.bank.iter_mut().enumerate() {
            let has_stepped = log.is_rejected_for(BAROMETER, TIMEOUT_SECONDS) && !doubts_receiver;
            if has_stepped || !filter.kalman.uses(OFFSET) {
                fusion::restart_offset(filter, reading.value);
            } else {
                fusion::propagate(filter, climb, reading.seconds);
            }
            let past = context.history.look_back(filter, reading.age);
            let observation = fusion::observe(filter, &past, reading.value, variance);
            let test = log.fuse(BAROMETER, &mut filter.kalman, &observation, now);
            filter.correct();
            if rank == 0 && has_stepped {
                self.vote = HeightVote::default();
            } else if rank == 0 && test.fused {
                self.noise.learn(&test, observation.variance.as_slice(), reading.seconds);
            }
        }
    }
}
