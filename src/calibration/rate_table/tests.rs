use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::earth::EARTH_RATE;
use crate::sim::bench::BenchImu;
use crate::sim::table::RateTable;

fn run(seed: u64) -> (BenchImu, String, Vec<ImuSample>) {
    let (mut random, table) = (StdRng::seed_from_u64(seed), RateTable::programme(90.0));
    let imu = BenchImu { rate_hz: 40.0, ..BenchImu::aligned_target(&mut random) };
    let samples = imu.record(&mut random, &table, table.seconds());
    (imu, table.plan(), samples)
}

fn fit(plan: &str, samples: &[ImuSample]) -> Result<TableFit> {
    on_table(&Plan::from_toml(plan)?, samples)
}

#[test]
fn it_finds_the_steps_by_itself_and_its_sigmas_are_honest() {
    let mut scores = Vec::new();
    for seed in 0..50 {
        let (imu, plan, samples) = run(seed);
        let fit = fit(&plan, &samples).unwrap();
        assert!(fit.warnings.is_empty() && fit.undetermined.is_empty(), "{}", fit.page());
        assert!((fit.gyro.bias - imu.model.gyro.bias).amax() < EARTH_RATE);
        for (found, truth) in [(&fit.gyro, imu.model.gyro), (&fit.accel.unwrap(), imu.model.accel)]
        {
            scores.extend((found.matrix - truth.matrix).component_div(&found.matrix_sd).iter());
            scores.extend((found.bias - truth.bias).component_div(&found.bias_sd).iter());
        }
    }
    let within =
        scores.iter().filter(|z: &&f64| z.abs() < 3.0).count() as f64 / scores.len() as f64;
    let rms = (scores.iter().map(|z| z * z).sum::<f64>() / scores.len() as f64).sqrt();
    println!("{:.1} % within 3 sigmas, RMS {rms:.2} sigmas", 100.0 * within);
    assert!(within >= 0.97 && rms > 0.5);
}

#[test]
fn poses_about_one_axis_leave_that_axis_undetermined() {
    let (_, plan, samples) = run(1);
    let rolled = |line: &&str| !line.contains("pitch") || line.contains("pitch_deg = 0");
    let fit = fit(&plan.lines().filter(rolled).collect::<Vec<_>>().join("\n"), &samples).unwrap();
    assert!(matches!(&fit.undetermined[..], [only] if only.contains("along the x axis")));
}

#[test]
fn mistakes_in_the_plan_or_the_recording_are_named() {
    let (_, plan, samples) = run(2);
    let listed = |step: &str| plan.replace("step = [", &format!("step = [\n{{ {step} }},"));
    for (step, cause) in [
        ("rate_deg_s = [45, 45, 0]", "step 1 (rate 45, 45, 0) is not in the recording"),
        ("rate_deg_s = [30, 0, 0], roll_deg = 0", "line 3: give one of"),
        ("turn_deg = [0, 0, 360]", "needs `from_s`"),
        ("roll_deg = nan", "not a usable number"),
        ("roll = 45", "line 3: unknown field `roll`"),
        ("roll_deg = 0, from_s = 900, to_s = 910", "no samples"),
    ] {
        let message = format!("{:#}", fit(&listed(step), &samples).err().unwrap());
        assert!(message.contains(cause), "{message}");
    }
    let mislabelled = fit(&listed("rate_deg_s = [-80, 0, 0], from_s = 1, to_s = 4"), &samples);
    assert!(mislabelled.unwrap().warnings[0].starts_with("step 1 (rate -80, 0, 0) disagrees"));

    let in_g = |it: &ImuSample| ImuSample { accel: it.accel.map(|force| force / 9.8), ..*it };
    let refusal = fit(&plan, &samples.iter().map(in_g).collect::<Vec<_>>()).err().unwrap();
    assert!(refusal.to_string().contains("probably in g"), "{refusal}");
}

#[test]
fn the_shipped_plan_is_valid() {
    let plan = Plan::from_toml(include_str!("../../../config/rate-table.toml")).unwrap();
    let samples = run(3).2;
    assert!(on_table(&plan, &samples).unwrap().undetermined.is_empty());
}
