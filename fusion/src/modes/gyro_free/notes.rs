//! Messages for the user about present problems and their likely causes.

use super::Method;
use super::navigator::Navigator;
use super::status::State;
use super::tuning::REPORTED_NOISE_SCALE;
use crate::output::diagnostics::Diagnostics;
use crate::output::status::FixCounts;
use crate::time::Monotonic;
use crate::tuning::RESTART_NOTE_SECONDS;

impl Diagnostics for Navigator {
    fn notes(&self) -> Vec<String> {
        let Some(solution) = self.published else { return Vec::new() };
        if let Some(refusal) = self.refusal() {
            return vec![refusal];
        }
        let status = self.status();
        let dead = self.preprocessor.channels.dead().map(|(index, failure)| {
            format!(
                "channel a{} is {}, and is left out: check its wiring and range",
                index + 1,
                failure.name()
            )
        });
        let blind = self.preprocessor.geometry.as_ref().err().map(|axes| {
            format!(
                "the channels that work cannot determine {}: position and velocity come from the fixes alone",
                axes.join(", ")
            )
        });
        let weak = (!status.weak_axes.is_empty()).then(|| {
            format!(
                "the array is weak in {}: spread its sensors in all three dimensions",
                status.weak_axes.join(", ")
            )
        });
        let recent = |time: Option<Monotonic>| {
            time.is_some_and(|then| solution.time.seconds_since(then).abs() < RESTART_NOTE_SECONDS)
        };
        let aiding = self.aiding.as_ref();
        let gnss = aiding.map(|it| &it.gnss).or(self.gnss_filter.as_ref().map(|it| &it.gnss));
        let of_fixes = gnss.into_iter().flat_map(|it| it.notes()).chain(self.fixes.notes());
        let (unaided, is_son) =
            (status.state == State::Unaided, self.settings.method == Method::Son);
        let others = [
            (
                unaided && !is_son,
                "attitude is not observable: the fixes give no heading, which takes a receiver with two or more antennas",
            ),
            (
                unaided && is_son,
                "attitude is not observable without a heading in the fixes: the method `son` gives one anyway, which may be far off",
            ),
            (
                recent(self.interrupted),
                "restarted after a gap or a jump in the times of the array's samples",
            ),
            (
                recent(self.diverged),
                "restarted after the filter diverged: check the channels' order and units (m/s²), the geometry, array.bias_mg and navigation.antennas_deg",
            ),
            (
                aiding.is_some_and(|it| it.rejects_attitude()),
                "the receiver's attitude is being rejected: multipath, or navigation.antennas_deg is wrong",
            ),
            (
                self.filter
                    .as_ref()
                    .is_some_and(|it| it.process_noise_scale > REPORTED_NOISE_SCALE),
                "the array fits the fixes worse than its noise explains: calibrate it, and check the geometry and navigation.antennas_deg",
            ),
        ];
        let others = others.into_iter().filter_map(|(present, text)| present.then_some(text));
        dead.chain(blind).chain(weak).chain(others.chain(of_fixes).map(str::to_owned)).collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes.counts
    }

    fn refusal(&self) -> Option<String> {
        if self.preprocessor.seems_to_be_in_g() {
            return Some(
                "the array feels about 1 where gravity is 9.8: give its readings in m/s², not in g"
                    .into(),
            );
        }
        let wanted = self.settings.geometry.channels();
        self.preprocessor.wrong_count.map(|count| {
            format!(
                "the samples have {count} channels, but [array] describes {wanted}: make them agree"
            )
        })
    }
}
