//! The summary that `navctl solve` prints, whatever its input was.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Result, bail, ensure};
use serde::{Serialize, Serializer};

use super::evidence::Evidence;
use super::outage::Outages;
use super::verdict::Verdict;
use crate::fusion::{AidRecord, AidSource, Diagnostics, FixCounts, Mode, ScalarEstimate, Solution};
use crate::measurement::GnssFix;
use crate::pipeline::InstallationStatus;
use crate::pipeline::status::MountingStatus;
use crate::report::{Table, rounded, wrapped};
use crate::score::Tally;
use crate::time::Monotonic;

/// The navigator is asked for its notes this many seconds apart, in the recording's time. It
/// formats text to answer, which would be slow at every sample.
const NOTE_SECONDS: f64 = 0.5;

#[derive(Default, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub verdict: Verdict,
    rows: u64,
    span_s: f64,
    /// The time spent in each mode, in the order in which the modes first appeared.
    modes: Vec<TimeInMode>,
    fixes: FixCounts,
    latency_s: Option<f64>,
    latency_sd_s: Option<f64>,
    mounting: Option<MountingStatus>,
    #[serde(flatten)]
    pub installation: InstallationStatus,
    heave_rms_m: Option<f64>,
    #[serde(serialize_with = "by_name")]
    pub aids: BTreeMap<AidSource, AidTally>,
    pub outages: Option<Outages>,
    notes: Vec<Note>,
    #[serde(skip)]
    latest: Option<Monotonic>,
    #[serde(skip)]
    consulted: Option<Monotonic>,
    /// What makes the whole track wrong, as the navigator last saw it.
    #[serde(skip)]
    fault: Option<String>,
    #[serde(skip)]
    evidence: Evidence,
    #[serde(skip)]
    heave: Tally,
}

#[derive(Serialize)]
struct TimeInMode {
    mode: Mode,
    seconds: f64,
}

#[derive(Default, Serialize)]
pub struct AidTally {
    pub fused: u64,
    pub rejected: u64,
    pub innovation: Tally,
}

/// A problem, and for about how long it was present.
#[derive(Serialize)]
struct Note {
    text: String,
    seconds: f64,
}

fn by_name<S: Serializer>(aids: &BTreeMap<AidSource, AidTally>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(aids.iter().map(|(aid, tally)| (aid.name(), tally)))
}

impl Summary {
    pub fn new(outages: Option<Outages>) -> Self {
        Self { outages, ..Self::default() }
    }

    pub fn add(&mut self, solution: &Solution) {
        let before = self.latest.replace(solution.time).unwrap_or(solution.time);
        let (mode, seconds) = (solution.mode, solution.time.seconds_since(before));
        self.rows += 1;
        self.span_s += seconds;
        match self.modes.iter_mut().find(|entry| entry.mode == mode) {
            Some(entry) => entry.seconds += seconds,
            None => self.modes.push(TimeInMode { mode, seconds }),
        }
        solution.heave.inspect(|heave| self.heave.add(heave.value, None));
        if let Some(ScalarEstimate { value: latency, sd }) = solution.gnss_latency {
            (self.latency_s, self.latency_sd_s) = (Some(latency), Some(sd));
        }
    }

    /// Takes each fix that is not withheld.
    pub fn add_fix(&mut self, fix: &GnssFix) {
        self.evidence.add_fix(fix);
    }

    pub fn add_aid(&mut self, record: &AidRecord) {
        self.evidence.add_aid(record);
        let AidRecord { aid, diagnostic, .. } = record;
        let tally = self.aids.entry(*aid).or_default();
        *(if diagnostic.fused { &mut tally.fused } else { &mut tally.rejected }) += 1;
        for (innovation, variance) in diagnostic.innovation().iter().zip(diagnostic.variance()) {
            tally.innovation.add(*innovation, Some(variance.sqrt()));
        }
    }

    /// Takes each solution of the forward pass, with the navigator that has just given it.
    pub fn consult(&mut self, solution: &Solution, navigator: &dyn Diagnostics) {
        self.evidence.add(solution);
        let now = solution.time;
        let seconds = now.seconds_since(*self.consulted.get_or_insert(now));
        if seconds < NOTE_SECONDS {
            return;
        }
        self.consulted = Some(now);
        self.evidence.consult(now, seconds, navigator);
        self.fault = navigator.refusal();
        self.mounting = navigator.mounting().map(MountingStatus::from).or(self.mounting);
        self.installation = navigator.installation().into();
        for text in navigator.notes() {
            match self.notes.iter_mut().find(|note| note.text == text) {
                Some(note) => note.seconds += seconds,
                None => self.notes.push(Note { text, seconds }),
            }
        }
    }

    /// Gives the verdict. It fails if the navigator never found an attitude, or the track cannot be
    /// right.
    pub fn finish(self, fixes: FixCounts) -> Result<Self> {
        ensure!(
            self.rows > 0,
            "no IMU with accelerometers gave samples; see `navctl sessions info`"
        );
        if let Some(fault) = &self.fault {
            bail!("{fault}");
        }
        if self.modes.iter().all(|entry| entry.mode == Mode::Levelling) {
            let interval = self.span_s / self.rows as f64;
            ensure!(
                interval < 0.9,
                "samples are {interval:.0} s apart: t is probably not in seconds"
            );
            let cause =
                self.notes.first().map_or("it takes half a second of samples", |note| &note.text);
            bail!("could not find which way is down: {cause}");
        }
        let FixCounts { fused, rejected, .. } = fixes;
        ensure!(
            !self.evidence.fixes_do_not_belong(fixes),
            "{rejected} of {} fixes do not fit the IMU's motion: check that the files belong together \
             and share a clock (GPS time is 18 s ahead of UTC), and the units, axes, sigmas and lever arm",
            fused + rejected
        );
        let verdict = Verdict::new(self.evidence.findings(fixes), &self.gist());
        Ok(Self { verdict, fixes, heave_rms_m: self.heave.rms(), ..self })
    }

    fn gist(&self) -> String {
        let longest = self.modes.iter().max_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let (mode, seconds) = longest.map_or((Mode::Levelling, 0.0), |it| (it.mode, it.seconds));
        let drift = self.outages.as_ref().and_then(|outages| outages.rms_end_m);
        let drift =
            drift.map(|metres| format!("; without fixes it drifted {} m RMS", rounded(metres)));
        format!(
            "mode {} for {seconds:.0} of {:.0} s{}",
            mode.name(),
            self.span_s,
            drift.unwrap_or_default()
        )
    }

    /// The notes, less those that the verdict gives as its reasons.
    pub fn warnings(&self) -> Vec<String> {
        self.notes
            .iter()
            .map(|Note { text, seconds }| format!("for {seconds:.1} s, {text}"))
            .filter(|note| !self.verdict.reasons.contains(note))
            .collect()
    }

    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("rows", format!("{} over {:.1} s", self.rows, self.span_s))];
        facts.extend(self.modes.iter().map(|it| (it.mode.name(), format!("{:.1} s", it.seconds))));
        if self.fixes != FixCounts::default() {
            let FixCounts { fused, rejected, unused } = self.fixes;
            facts.push(("fixes", format!("{fused} fused, {rejected} rejected, {unused} unused")));
            let latency = self.latency_s.zip(self.latency_sd_s);
            let latency =
                latency.map(|(late, sd)| format!("{:.1} ± {:.1} ms", late * 1e3, sd * 1e3));
            facts.push(("latency", latency.unwrap_or("not known".into())));
        }
        facts.extend(self.mounting.map(|mounting| ("mounting", mounting.to_string())));
        facts.extend(self.installation.facts());
        facts.extend(self.heave_rms_m.map(|rms| ("heave", format!("{} m RMS", rounded(rms)))));
        if !self.aids.is_empty() {
            let used = self.aids.iter().filter(|(_, tally)| tally.fused > 0);
            facts.push(("aids", Vec::from_iter(used.map(|(aid, _)| aid.name())).join(", ")));
        }
        if let Some(Outages { rms_end_m: Some(metres), within_3_sd, .. }) = &self.outages {
            let within = within_3_sd
                .map(|share| format!("; {:.1} % of errors within 3 sigmas", share * 100.0));
            facts.push((
                "drift",
                format!("{} m RMS at the ends{}", rounded(*metres), within.unwrap_or_default()),
            ));
        }
        facts
    }

    pub fn outage_table(&self) -> Option<Table> {
        let mut table = Table::new(["withheld", "at the end, m", "its sigma, m", "worst, m"]);
        for drift in &self.outages.as_ref()?.spans {
            let cells = [drift.end_m, drift.end_sd_m, drift.worst_m]
                .map(|it| it.map_or("-".into(), rounded));
            table.row(format!("{}:{}", drift.span.start_s, drift.span.seconds), cells);
        }
        Some(table)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        // The verdict is not wrapped, so that the first line alone gives the reason.
        writeln!(f, "{}", self.verdict.sentence)?;
        let others = self.verdict.other_reasons().iter().map(|text| ("also", text.clone()));
        let notes = self.warnings().into_iter().map(|text| ("note", text));
        for (label, text) in others.chain(self.facts()).chain(notes) {
            f.write_str(&wrapped(&format!("{label:12}"), &text))?;
        }
        self.outage_table().map_or(Ok(()), |table| write!(f, "\n{table}"))
    }
}
