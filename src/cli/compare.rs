//! `navctl compare`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use serde_json::json;

use super::printer::Printer;
use crate::config::Role;
use crate::earth::euler_zyx;
use crate::export::whole_file::write_text;
use crate::import;
use crate::report::{Page, rounded};
use crate::score::{Comparison, Pose};
use crate::session::renavigate::{Renavigation, RenavigationEvent};
use crate::table::TableFlags;
use crate::time::Monotonic;

/// A warning is given if a smaller share of the errors than this lies within three sigmas. Gaussian
/// errors would give 0.997.
const HONEST_SHARE: f64 = 0.97;
/// The mounting is fitted to pairs of attitudes that are fewer than this many seconds apart.
const PAIRED_S: f64 = 0.012;

#[derive(clap::Args)]
pub struct Args {
    /// A solution, or a session in which to score the target's solution against the reference's
    #[arg(value_name = "SOLUTION.csv|SESSION")]
    input: PathBuf,
    /// t, and any of lat_deg,lon_deg,height_m, vn,ve,vd, roll_deg,pitch_deg,yaw_deg, qw,qx,qy,qz
    #[arg(value_name = "TRUTH.csv")]
    truth: Option<PathBuf>,
    /// From the IMU to the point that the truth follows, such as an antenna, in the IMU's axes
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = crate::cli::choices::parse_lever, requires = "truth")]
    lever: Option<[f64; 3]>,
    /// Which of a session's IMUs to score [default: the target]
    #[arg(long, value_name = "NAME", conflicts_with = "truth")]
    target: Option<String>,
    /// Which to take as the truth [default: the reference]
    #[arg(long, value_name = "NAME", conflicts_with = "truth")]
    reference: Option<String>,
    /// Write a report with plots, as one HTML file
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    tables: TableFlags,
}

struct Outcome {
    comparison: Comparison,
    subject: String,
    /// The rotation from the target's axes to the reference's.
    mounting: Option<UnitQuaternion<f64>>,
}

pub fn run(args: &Args, printer: Printer) -> Result<()> {
    let Outcome { comparison, subject, mounting } = match &args.truth {
        Some(truth) => of_files(args, truth)?,
        None => args.tables.refuse().and_then(|()| of_session(args))?,
    };
    let scores = &comparison.scores;
    let parts = [
        scores.horizontal_m.rms().map(|it| format!("{} m horizontally", rounded(it))),
        scores.attitude_deg.rms().map(|it| format!("{} deg in attitude", rounded(it))),
    ];
    let verdict = match Vec::from_iter(parts.into_iter().flatten())[..] {
        [] => "Neither position nor the whole attitude could be compared.".into(),
        ref parts => format!("The RMS error is {}.", parts.join(" and ")),
    };
    let too_few = scores.within_3_sd().filter(|&share| share < HONEST_SHARE);
    let warnings = Vec::from_iter(too_few.map(|share| {
        format!("only {:.1} % of errors lie within three sigmas: the sigmas are too small, or the truth has errors or an offset of its own", share * 100.0)
    }));
    let mut page = Page::new("A solution against the truth", verdict).about(subject);
    page.caveats("warning", &warnings).heading("Errors").table(scores.table());
    let mounting_deg = mounting.map(|it| <[f64; 3]>::from(euler_zyx(&it).map(f64::to_degrees)));
    if let Some([roll, pitch, yaw]) = mounting_deg {
        page.paragraph(format!(
            "Taken out: the target is mounted at roll {roll:.2}, pitch {pitch:.2} and yaw {yaw:.2} deg from the reference."
        ));
    }
    comparison.add_plots(&mut page, if args.truth.is_some() { "truth" } else { "reference" });
    if let Some(report) = &args.report {
        let inputs = Vec::from_iter([&*args.input].into_iter().chain(args.truth.as_deref()));
        write_text(report, &inputs, &page.to_html())?;
    }
    printer.print_as(
        &json!({ "errors": scores, "mounting_deg": mounting_deg, "warnings": warnings }),
        &page,
    )
}

fn of_files(args: &Args, truth: &Path) -> Result<Outcome> {
    let (solution, lever) = (&args.input, Vector3::from(args.lever.unwrap_or_default()));
    ensure!(
        !import::offers_replay(solution),
        "{} is a session; run `navctl solve` on it first",
        solution.display()
    );
    let [solutions, truths] =
        import::open_each([solution, truth], &args.tables)?.map(|mut it| it.poses());
    let (mut solutions, mut truths) = (solutions?, truths?);
    let (mut comparison, mut next_truth) = (Comparison::default(), truths.read()?);
    let first_true =
        next_truth.with_context(|| format!("{}: no rows below the header", truth.display()))?.time;
    let mut span: Option<(Monotonic, Monotonic)> = None;
    while let Some(pose) = solutions.read()? {
        span.get_or_insert((pose.time, pose.time)).1 = pose.time;
        while let Some(truth) = next_truth.take_if(|truth| truth.time <= pose.time) {
            if span.is_some_and(|(first, _)| truth.time >= first) {
                comparison.push_truth(truth);
            }
            next_truth = truths.read()?;
        }
        comparison.push_solution(pose.moved(&lever), |_| {});
    }
    let (from, to) =
        span.with_context(|| format!("{}: no rows below the header", solution.display()))?;
    let subject = format!("{} against {}", solution.display(), truth.display());
    ensure!(
        !comparison.scores.is_empty(),
        "{subject}: they have no quantity in common at any time; the solution's t runs from {:.3} to {:.3} \
         and needs a row a second, and the truth's begins at {:.3}",
        from.seconds(),
        to.seconds(),
        first_true.seconds()
    );
    Ok(Outcome { comparison, subject, mounting: None })
}

fn of_session(args: &Args) -> Result<Outcome> {
    let path = &args.input;
    let no_replay = || {
        format!("{} is not a session; to score a solution, give a truth file too", path.display())
    };
    ensure!(!path.exists() || import::offers_replay(path), no_replay());
    let session = import::open_log(path)?;
    let replay = || session.replay()?.with_context(no_replay);
    let config = replay()?.setup().config.clone();
    let choose = |name: &Option<String>, role: Role| {
        let advice = || format!("{}: choose an IMU with --{} NAME", path.display(), role.name());
        config.imu(name.as_deref(), role).with_context(advice)
    };
    let (target, reference) =
        (choose(&args.target, Role::Target)?, choose(&args.reference, Role::Reference)?);
    ensure!(target.0 != reference.0, "{}: a comparison takes two IMUs", path.display());
    // `visit` gets each pose on the host's clock, and whether that is the reference's.
    let play = |visit: &mut dyn FnMut(Pose, bool)| {
        let each = [target.0, reference.0]
            .map(|imu| Renavigation { only: Some(imu), keeps_forward_log: false });
        replay()?.renavigate(&config, &each, |_, step| {
            if let RenavigationEvent::Solution { index, solution, .. } = step {
                visit(Pose { time: solution.time, ..solution.into() }, index == 1);
            }
            Ok(())
        })
    };

    let mut fit = MountingFit::default();
    play(&mut |pose, is_reference| fit.add(pose, is_reference))?;
    let mounting = UnitQuaternion::try_new(fit.sum, 1e-9);
    let mut comparison = Comparison::default();
    play(&mut |mut pose, is_reference| {
        if !is_reference {
            return comparison.push_solution(pose, |_| {});
        }
        pose.body_to_ned.iter_mut().for_each(|it| it.value *= mounting.unwrap_or_default());
        comparison.push_truth(pose);
    })?;
    let subject = format!("{} against {} in {}", target.1.name, reference.1.name, path.display());
    ensure!(
        !comparison.scores.is_empty(),
        "{subject}: they never both navigate; see `navctl sessions info`"
    );
    Ok(Outcome { comparison, subject, mounting })
}

/// The mean rotation from the target's axes to the reference's, weighted by how well it is known.
#[derive(Default)]
struct MountingFit {
    /// The latest pose of the target, and that of the reference.
    latest: [Pose; 2],
    sum: Quaternion<f64>,
}

impl MountingFit {
    fn add(&mut self, pose: Pose, is_reference: bool) {
        self.latest[usize::from(is_reference)] = pose;
        let [target, reference] = self.latest.map(|it| it.body_to_ned.filter(|_| it.heading_known));
        let paired = self.latest[0].time.seconds_since(self.latest[1].time).abs() < PAIRED_S;
        if let Some((target, reference)) = target.zip(reference).filter(|_| paired) {
            let turn = (reference.value.inverse() * target.value).into_inner();
            let variance: f64 = [target, reference]
                .iter()
                .map(|it| it.sd.map_or(1.0, |sd| sd.norm_squared()))
                .sum();
            self.sum += turn * variance.max(1e-12).recip().copysign(turn.dot(&self.sum));
        }
    }
}
