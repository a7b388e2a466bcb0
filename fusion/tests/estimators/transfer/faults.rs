use super::*;
use navd_fusion::internal::output::solution::Mode;

/// Returns the status, after checking that it fits the screen and survives a round trip through
/// JSON.
fn shown(rig: &Rig) -> Status {
    let status = rig.aligner.status();
    let text = status.to_string();
    assert!(text.starts_with("Transfer   ") && text.lines().count() <= 6, "{text}");
    assert!(text.lines().all(|line| line.chars().count() < 80), "{text}");
    let json = serde_json::to_value(&status).unwrap();
    assert_eq!(serde_json::from_value::<Status>(json).unwrap(), status);
    status
}

fn assert_says(rig: &Rig, state: State, words: &str) {
    let status = shown(rig);
    assert!(status.state == state && status.to_string().contains(words), "{status}");
}

#[test]
fn it_says_what_it_waits_for() {
    let mut rig = Rig::new(1, Settings::default());
    assert_says(&rig, State::Waiting, "the slave gives no");
    rig.run(0.2, |_| None);
    assert_says(&rig, State::Waiting, "silent");
    rig.run(0.2, |it| Some(Solution { position: None, ..it }));
    assert_says(&rig, State::Waiting, "needs GNSS");
    rig.run(0.2, |it| Some(Solution { heading_known: false, ..it }));
    assert_says(&rig, State::Waiting, "no heading");
    let solution = rig.run(2.4, Some);
    assert_says(&rig, State::Searching, "needed: speed up");
    assert!(solution.body_to_ned.is_none() && !rig.aligner.is_on_its_own());
}

#[test]
fn rest_shows_no_mounting_however_long_it_lasts() {
    for seed in 0..4 {
        let mut rig = Rig::new(seed, Settings::default());
        let still = rig.master();
        for step in 0..30_000 {
            let time = Monotonic::from_seconds(f64::from(step) / 100.0);
            let sample = rig.slave.sample(&mut rig.random, &*rig.motion, 0.0);
            let value = gaussian(&mut rig.random, 0.03);
            let velocity_ned = Some(Estimate { value, sd: None });
            rig.aligner.push_master(&Solution { time, gnss_time: time, velocity_ned, ..still });
            rig.aligner.push_slave(&ImuSample { time, ..sample });
        }
        assert_says(&rig, State::Searching, "needed: speed up");
    }
}

#[test]
fn a_passing_jump_is_ignored_and_a_lasting_one_accepted() {
    type Spoil = fn(&mut Solution);
    let jumps: [(&str, Spoil); 3] = [
        ("position", |it| it.position.as_mut().unwrap().value.height += 30.0),
        ("velocity", |it| it.velocity_ned.as_mut().unwrap().value.x += 1.0),
        ("attitude", |it| {
            let attitude = &mut it.body_to_ned.as_mut().unwrap().value;
            *attitude *= UnitQuaternion::from_scaled_axis(Vector3::z() * 0.08);
        }),
    ];
    for (part, jump) in jumps {
        let spoil = |mut master| {
            jump(&mut master);
            Some(master)
        };
        let mut rig = Rig::aligned(2);
        let before = rig.run(0.1, Some);
        let during = rig.run(1.5, spoil);
        assert_says(&rig, State::Rejecting, &format!("{part} jumped"));
        let (before, errors) = (rig.errors(&before), rig.errors(&during));
        assert!(during.mode == Mode::Coasting && errors[0].0 < 0.1 && errors[1].1 > before[1].1);
        rig.run(0.5, Some);
        assert_eq!(shown(&rig).state, State::Aligned);

        let (slave, master) = (rig.run(15.0, spoil), spoil(rig.master()).unwrap());
        let status = shown(&rig);
        assert_eq!((status.state, status.restarts), (State::Aligned, 0), "{part}: {status}");
        let apart = slave.position.unwrap().value.ned_from(&master.position.unwrap().value);
        assert!(apart.norm() < 0.3 && slave.mode == Mode::Navigating, "{part}: {apart}");
    }
}

#[test]
fn a_wrong_mounting_in_the_config_is_given_up() {
    for seed in 0..4 {
        let slave_to_master = Some(UnitQuaternion::identity());
        let mut rig = Rig::new(seed, Settings { slave_to_master, ..Settings::default() });
        let solution = rig.run(70.0, Some);
        let status = shown(&rig);
        assert_eq!((status.state, status.restarts), (State::Aligned, 1), "{status}");
        assert!(rig.errors(&solution)[2].0 < 2e-3);
    }
}

#[test]
fn a_slave_in_the_wrong_units_or_mirrored_is_named() {
    let spoils: [fn(&mut ImuModel); 3] = [
        |slave| slave.accel.matrix /= 9.81,
        |slave| slave.gyro.matrix *= 10.0,
        |slave| {
            [&mut slave.gyro, &mut slave.accel].into_iter().for_each(|it| it.matrix.swap_rows(0, 1))
        },
    ];
    for spoil in spoils {
        let mut rig = Rig::new(3, Settings::default());
        spoil(&mut rig.slave);
        rig.run(60.0, Some);
        assert_says(&rig, State::Searching, "check units");
    }
}

#[test]
fn nonsense_and_gaps_cost_nothing_that_was_learned() {
    let mut rig = Rig::aligned(4);
    let spoil = |mut it: Solution| {
        it.velocity_ned.as_mut()?.value.y = f64::NAN;
        Some(it)
    };
    rig.run(1.0, spoil);
    assert_says(&rig, State::Coasting, "impossible");
    let sample = rig.next_sample();
    for bad in [
        ImuSample { gyro: Vector3::repeat(f64::NAN), ..sample },
        ImuSample { accel: None, ..sample },
        ImuSample { time: Monotonic(i64::MAX), ..sample },
        ImuSample { time: Monotonic(i64::MIN), ..sample },
    ] {
        let solution = rig.aligner.push_slave(&bad);
        assert!(solution.position.is_none() && solution.rate.norm().is_finite());
    }
    rig.step += 600;
    assert!(rig.run(1.0, |_| None).position.is_none() && !rig.aligner.is_on_its_own());
    let solution = rig.run(1.0, Some);
    assert_eq!((shown(&rig).state, shown(&rig).restarts), (State::Aligned, 0));
    assert!(rig.errors(&solution)[2].0 < 2e-3);
}
