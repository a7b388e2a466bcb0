use super::*;
use crate::Imu;
use crate::{Counter, Decoder};

fn read(options: &str, text: &str) -> (Vec<Imu>, Lines) {
    let mut driver = Lines::new(options.parse().unwrap()).unwrap();
    (more(&mut driver, text), driver)
}

fn more(driver: &mut Lines, text: &str) -> Vec<Imu> {
    let mut out = Vec::new();
    driver.push(text.as_bytes(), &mut out);
    let imu = |decoded: Decoded| match decoded.reading {
        Reading::Imu(imu) => imu,
        other => panic!("{other:?}"),
    };
    out.into_iter().map(imu).collect()
}

#[test]
fn takes_any_separator_label_and_line_end() {
    let text = "\n1,2,3,4,5,6\r\n1;2;3;4;5;6;\r 1\t2\t3  4 5 6 \n\n1, 2, 3\t+4, 5.0, 6e0\n\
                gx:1,gy:2,gz:3,ax=4,ay=5,az: 6\n";
    let (samples, driver) = read("", text);
    assert_eq!(samples.len(), 5);
    assert!(samples.iter().all(|imu| imu.gyro == [1., 2., 3.] && imu.accel == Some([4., 5., 6.])));
    assert_eq!(driver.counts(), Counts { frames: 5, bad_frames: 0, skipped_bytes: 1 });
}

#[test]
fn skips_banners_and_the_first_line_of_every_start() {
    let skipped = "5,2,3,4,5,6\r\nMPU 6050 ready at 200 Hz\r\ngx,gy,gz,ax,ay,az\r\n";
    let (samples, mut driver) = read("", &format!("{skipped}0.15,2,3,4,5,6\r\n0.1"));
    assert_eq!((samples.len(), samples[0].gyro[0], samples[0].after_gap), (1, 0.15, false));
    assert_eq!(
        driver.counts(),
        Counts { frames: 1, bad_frames: 0, skipped_bytes: skipped.len() as u64 }
    );
    driver.restart();
    let samples = more(&mut driver, "5,2,3,4,5,6\n7,2,3,4,5,6\n");
    assert_eq!((samples.len(), samples[0].gyro[0], samples[0].after_gap), (1, 7.0, true));
}

#[test]
fn bad_numbers_are_bad_frames_and_a_gap_where_nothing_counts_samples() {
    for bad in ["nan", "inf", "-inf", "1e300", "ovf", "", "1.2.3"] {
        let (samples, driver) = read("", &format!("\n1,2,3,4,5,6\n1,{bad},3,4,5,6\n1,2,3,4,5,6\n"));
        let gaps: Vec<_> = samples.iter().map(|imu| imu.after_gap).collect();
        assert_eq!((gaps, driver.counts().bad_frames), (vec![false, true], 1), "{bad}");
    }
    let (samples, _) =
        read("columns = ['count','gx','gy','gz']", "\n1,0,0,0\n2,nan,0,0\n3,0,0,0\n");
    assert!(!samples[1].after_gap);
}

#[test]
fn applies_units_scales_axes_and_ranges() {
    let options = "columns = ['_','gx','gy','gz','ax','ay','az','mx','my','mz','temperature_c']
        gyro_unit = 'deg/s'\ngyro_scale = 0.5\ngyro_range_deg_s = 250\naccel_unit = 'g'
        accel_range_g = 2\nmag_unit = 'gauss'\naxes = ['y','x','-z']\nmag_axes = ['x','y','z']";
    let text =
        "\nD 360 0 0 0 0 1 0.25 0 0.5 21.5\nD 0 -500 0 0 0 1 0 0 0 1\nD 0 0 0 0 2 1 0 0 0 1\n";
    let (samples, _) = read(options, text);
    assert_eq!(samples[0].gyro, [0.0, std::f64::consts::PI, 0.0]);
    assert_eq!(samples[0].accel, Some([0.0, 0.0, -9.80665]));
    assert_eq!(
        (samples[0].mag_ut, samples[0].temperature_c),
        (Some([25.0, 0.0, 50.0]), Some(21.5))
    );
    assert_eq!(samples.iter().map(|imu| imu.clipped).collect::<Vec<_>>(), [false, true, true]);
}

#[test]
fn a_held_or_empty_magnetometer_is_no_measurement() {
    let text = "\n0,0,0,1,2,3\n0,0,0,1,2,3\n0,0,0,,,\n0,0,0,0,0,0\n0,0,0,1,2,3\n0,0,0,1,2,4\n";
    let (samples, _) = read("columns = ['gx','gy','gz','mx','my','mz']", text);
    let fresh: Vec<_> = samples.iter().map(|imu| imu.mag_ut.is_some()).collect();
    assert_eq!(fresh, [true, false, false, false, false, true]);
}

#[test]
fn times_keep_their_fractions_and_wrap_at_32_bits() {
    for (column, before, after, step_s) in [
        ("time_us", "4294967290", "4", 1e-5),
        ("time_us", "2147483647", "-2147483647", 2e-6),
        ("time_us", "4294967290", "4294967300", 1e-5),
        ("time_ms", "4294967295", "1.5", 2.5e-3),
        ("time_s", "12.5", "12.505", 5e-3),
    ] {
        let options = format!("columns = ['{column}','gx','gy','gz']");
        let (samples, driver) = read(&options, &format!("\n{before},0,0,0\n{after},0,0,0\n"));
        let Counter { bits, tick_s } = driver.timing().counter.unwrap();
        let ticks =
            samples[1].counter.unwrap().wrapping_sub(samples[0].counter.unwrap()) % (1 << bits);
        assert!((ticks as f64 * tick_s.unwrap() - step_s).abs() < 6e-7, "{column} {after}");
    }
}

#[test]
fn describes_a_sample_counter() {
    let options =
        "columns = ['count','gx','gy','gz']\ncounter_bits = 8\nrate_hz = 100\nfilter_delay_ms = 5";
    let counter = Some(Counter { bits: 8, tick_s: None });
    let wanted =
        Timing { counter, rate_hz: Some(100.0), filter_delay_s: 0.005, has_other_frames: false };
    assert_eq!(read(options, "").1.timing(), wanted);
}

#[test]
fn notes_name_a_lasting_fault_until_it_is_over() {
    for (line, hint) in [
        ("1,2,3,4,5,6,7\n", "7 cells but `columns` names 6"),
        ("1,2,3,4,5,16384\n", "accel_scale"),
        ("1,2,3,4,5,nan\n", "finite"),
    ] {
        let (_, mut driver) = read("", &format!("\n{line}"));
        assert!(driver.notes().is_empty());
        more(&mut driver, &line.repeat(5));
        assert!(driver.notes()[0].contains(hint), "{hint}");
        assert_eq!(more(&mut driver, "\n1,2,3,4,5,6\n").len(), 1);
        assert!(driver.notes().is_empty());
    }
}

#[test]
fn errors_name_what_is_wrong() {
    for (driver, options, hint) in [
        ("abacus", "", "crossbow, dbus, dynamixel"),
        ("gnss", "rate = 5", "`rate`"),
        ("crossbow", "accel_range_g = 'big'", "`accel_range_g`"),
        ("crossbow", "rate_range_deg_s = nan", "`rate_range_deg_s`"),
        ("lines", "colums = []", "`colums`"),
        ("lines", "axes = ['x','y','-z']", "`axes`"),
        ("lines", "columns = ['gx','gy','gz','t']", "`t`"),
        ("lines", "columns = ['gx','gy','gz','ax']", "[ax, ay, az]"),
        ("lines", "columns = ['gx','gy','gz','gx']", "column 4"),
        ("lines", "columns = ['ax','ay','az']", "required"),
        ("lines", "columns = ['gx','gy','gz','time_s','time_ms']", "one time"),
        ("lines", "columns = ['gx','gy','gz','count']\ncounter_bits = 65", "`counter_bits`"),
        ("lines", "counter_bits = 16", "`counter_bits`"),
        ("lines", "gyro_unit = 'rpm'", "deg/s"),
        ("lines", "accel_scale = 0", "`accel_scale`"),
        ("lines", "rate_hz = -1", "`rate_hz`"),
    ] {
        let error = Decoder::new(driver, options.parse().unwrap()).unwrap_err().to_string();
        assert!(error.contains(hint) && !error.contains('\n'), "{error}");
    }
}

#[test]
fn an_array_loses_only_its_dead_and_railed_channels() {
    let options = "columns = ['a2', 'a1', 'a3', 'a4', 'a5']\naccel_unit = 'g'\naccel_range_g = 2";
    let (mut driver, mut out) = (Lines::new(options.parse().unwrap()).unwrap(), Vec::new());
    driver.push(b"\n1,-1,nan,2,0\nnan,nan,nan,1,1\n", &mut out);
    let [Decoded { reading: Reading::Array(array), .. }] = &out[..] else { panic!("{out:?}") };
    assert_eq!(array.forces, [Some(-9.80665), Some(9.80665), None, None, Some(0.0)]);
    assert_eq!((driver.measures(), driver.counts().bad_frames), (Measures::Forces(5), 1));
    for (columns, cause) in
        [("'a1', 'a3'", "none left out"), ("'a1', 'gx', 'gy', 'gz'", "no triads")]
    {
        let refusal = Lines::new(format!("columns = [{columns}]").parse().unwrap()).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
}
