//! The real driver against the virtual chip.

use embedded_hal::i2c::I2c;
use nalgebra::{Rotation3, Vector3};

use super::compass::Compass;
use super::parts::Chip::{Mpu6050, Mpu9150, Mpu9250};
use super::rig::{FIELD_UT, GYRO, Rig, distance, steady};
use navd_fusion::internal::measurement::ImuSample;

fn change_compass(rig: &Rig, change: impl FnOnce(&mut Compass)) {
    change(rig.chip.board().mpu.compass.as_mut().unwrap());
}

#[test]
fn every_chip_gives_the_true_values_on_a_100_khz_bus() {
    let parts = [
        (Mpu9150, 0x68, "MPU-9150", None),
        (Mpu6050, 0x68, "MPU-6050 or MPU-9150", Some("also how an MPU-6050 looks")),
        (Mpu9250, 0x70, "MPU-6500", Some("has no magnetometer")),
        (Mpu9250, 0x71, "MPU-9250", None),
        (Mpu9250, 0x73, "MPU-9255", None),
    ];
    for (chip, identity, name, note) in parts {
        let mut rig = Rig::new(chip, "", steady);
        rig.chip.board().mpu.identity = identity;
        assert_eq!(rig.start().unwrap(), format!("{name} at 0x68"));
        rig.run(5.0).unwrap();
        rig.assert_steady();
        assert!(rig.samples.len().abs_diff(1020) <= 3 && rig.gaps() == 0, "{name}");
        if let Some(note) = note {
            assert!(rig.only_note().contains(note) && rig.fields() == 0, "{name}");
        } else {
            assert!(rig.decoder.notes().is_empty() && rig.fields().abs_diff(510) <= 3, "{name}");
        }
    }
}

#[test]
fn every_rate_and_range_works_on_a_400_khz_bus() {
    let rates = [4, 5, 8, 10, 20, 25, 40, 50, 100, 125, 200, 250, 500, 1000];
    for (index, rate) in rates.into_iter().enumerate() {
        let (gyro, accel) = (250 << (index % 4), 16 >> (index % 4));
        let options =
            format!("rate_hz = {rate}\ngyro_range_deg_s = {gyro}\naccel_range_g = {accel}");
        let mut rig = Rig::new(Mpu9250, &options, steady);
        rig.conditions().bus_hz = 4e5;
        rig.start().unwrap();
        rig.run(4.0).unwrap();
        rig.assert_steady();
        assert!(
            (rig.samples.len() as f64 - 4.08 * f64::from(rate)).abs()
                < 2.0 + 0.01 * f64::from(rate)
        );
        assert!(rig.fields() >= 3 * rate.min(62) as usize && rig.gaps() == 0, "{rate} Hz");
        assert!(rig.decoder.notes().is_empty());
    }
}

#[test]
fn options_turn_the_axes_and_leave_the_magnetometer_out() {
    let mut rig = Rig::started(Mpu9150, "axes = ['y', 'x', '-z']\nmagnetometer = false", steady);
    rig.run(0.1).unwrap();
    assert!(distance(rig.samples[0].gyro, [-GYRO[1], GYRO[0], GYRO[2]]) < 1e-3);
    assert!(rig.fields() == 0 && rig.decoder.notes().is_empty());
}

#[test]
fn a_pure_roll_leaves_the_field_constant_in_ned() {
    fn rolling(time: f64) -> ImuSample {
        let ned_to_body = Rotation3::from_euler_angles(time, 0.0, 0.0).inverse();
        ImuSample {
            gyro: Vector3::x(),
            accel: Some(ned_to_body * Vector3::new(0.0, 0.0, -9.8)),
            mag_ut: Some(ned_to_body * Vector3::from(FIELD_UT)),
            ..steady(time)
        }
    }
    for chip in [Mpu9150, Mpu9250] {
        let mut rig = Rig::started(chip, "", rolling);
        rig.run(6.3).unwrap();
        assert!(rig.fields() > 630);
        for sample in &rig.samples {
            let (Some(field), Some([_, right, down])) = (sample.mag_ut, sample.accel) else {
                continue;
            };
            let body_to_ned = Rotation3::from_euler_angles((-right).atan2(-down), 0.0, 0.0);
            assert!(distance((body_to_ned * Vector3::from(field)).into(), FIELD_UT) < 0.6);
        }
    }
}

#[test]
fn the_stamp_and_the_filter_delay_bound_a_samples_time_tightly() {
    fn ramp(time: f64) -> ImuSample {
        ImuSample { gyro: Vector3::x() * time, ..steady(time) }
    }
    for chip in [Mpu9150, Mpu9250] {
        let options = "gyro_range_deg_s = 250\nlow_pass_hz = 10\nself_test = false";
        let mut rig = Rig::new(chip, options, ramp);
        rig.conditions().bus_hz = 4e5;
        rig.start().unwrap();
        let mut least_age = f64::MAX;
        for _ in 0..300 {
            rig.poll(0.0).unwrap();
            let taken = rig.samples.last().unwrap().gyro[0] + rig.decoder.timing().filter_delay_s;
            assert!((0.0..0.0052).contains(&(rig.stamp - taken)));
            least_age = least_age.min(rig.stamp - taken);
        }
        assert!(least_age < 4e-4, "{least_age}");
    }
}

#[test]
fn a_stall_that_wraps_the_fifo_gives_one_gap_and_no_shifted_sample() {
    for chip in [Mpu9150, Mpu6050, Mpu9250] {
        // Before the count, after it, and after it with the overflow flag lost to a bus error.
        for (before, after, lost_flags) in [(0.5, 0.0, 0), (0.0, 0.5, 0), (0.0, 0.5, 1)] {
            let mut rig = Rig::started(chip, "", steady);
            rig.run(0.5).unwrap();
            rig.conditions().now += before;
            rig.conditions().broken_reads = (0x36, lost_flags);
            rig.poll(after).unwrap();
            rig.run(0.5).unwrap();
            rig.assert_steady();
            assert!(rig.gaps() == 1 && rig.samples.len().abs_diff(204) <= 4);
        }
    }
}

#[test]
fn a_stall_that_the_fifo_can_hold_loses_nothing() {
    let mut rig = Rig::started(Mpu9150, "", steady);
    rig.poll(0.2).unwrap();
    rig.run(0.8).unwrap();
    assert!(rig.gaps() == 0 && rig.samples.len() >= 204);
}

#[test]
fn a_bus_too_slow_for_the_rate_is_named() {
    let mut rig = Rig::started(Mpu9150, "rate_hz = 1000", steady);
    rig.run(2.0).unwrap();
    rig.assert_steady();
    assert!(rig.only_note().contains("I2C speed"));
}

#[test]
fn a_lone_error_costs_a_gap_only_if_it_cuts_a_fifo_read() {
    let mut rig = Rig::started(Mpu9150, "", steady);
    rig.conditions().failures = 1;
    rig.conditions().broken_reads = (0x36, 1);
    rig.run(0.2).unwrap();
    assert_eq!(rig.gaps(), 0);
    rig.conditions().broken_reads = (0x74, 1);
    rig.run(0.2).unwrap();
    assert_eq!(rig.gaps(), 1);
    rig.assert_steady();
    rig.conditions().broken_reads = (0x74, u32::MAX);
    assert!(rig.run(0.2).unwrap_err().to_string().contains("keep failing"));
}

#[test]
fn a_fifo_knocked_out_of_step_is_reset() {
    let mut rig = Rig::started(Mpu9150, "", steady);
    rig.run(0.2).unwrap();
    rig.conditions().now += 0.02;
    rig.chip.write_read(0x68, &[0x74], &mut [0; 3]).unwrap();
    rig.run(0.2).unwrap();
    rig.assert_steady();
    assert_eq!(rig.gaps(), 1);
}

#[test]
fn errors_then_power_on_registers_are_noticed_and_a_start_recovers() {
    for (failures, cause) in [(2, "lost its settings"), (14, "keep failing")] {
        let mut rig = Rig::started(Mpu9150, "", steady);
        rig.run(0.5).unwrap();
        rig.conditions().failures = failures;
        rig.chip.board().mpu.load_power_on_state();
        assert!(rig.poll(0.0).unwrap_err().to_string().contains(cause));
        assert!((0..4).any(|_| rig.start().is_ok()));
        rig.run(0.5).unwrap();
        rig.assert_steady();
        assert!(rig.gaps() == 1 && rig.samples.len() > 200 && rig.fields() > 95);
    }
}

#[test]
fn a_chip_that_stops_sampling_is_an_error() {
    let mut rig = Rig::started(Mpu9150, "", steady);
    rig.chip.write(0x68, &[0x6B, 0x41]).unwrap();
    assert!(rig.run(1.0).unwrap_err().to_string().contains("stopped producing"));
}

#[test]
fn a_magnetometer_silent_from_the_start_leaves_six_axes() {
    for chip in [Mpu9150, Mpu9250] {
        let mut rig = Rig::new(chip, "", steady);
        change_compass(&rig, |compass| compass.silent = true);
        rig.start().unwrap();
        rig.run(0.5).unwrap();
        rig.assert_steady();
        assert!(rig.fields() == 0 && rig.only_note().contains("did not answer"));
    }
}

#[test]
fn a_magnetometer_that_falls_silent_is_not_repeated_and_may_return() {
    for options in ["rate_hz = 50", "rate_hz = 200", "rate_hz = 1000"] {
        let mut rig = Rig::new(Mpu9150, options, steady);
        rig.conditions().bus_hz = 4e5;
        rig.start().unwrap();
        rig.run(0.5).unwrap();
        change_compass(&rig, |compass| compass.silent = true);
        rig.poll(0.0).unwrap();
        let fields = rig.fields();
        rig.run(2.0).unwrap();
        assert!(rig.fields() == fields && rig.only_note().contains("stopped"), "{options}");
        change_compass(&rig, |compass| compass.silent = false);
        rig.run(0.5).unwrap();
        rig.assert_steady();
        assert!(rig.fields() > fields + 15 && rig.decoder.notes().is_empty() && rig.gaps() == 0);
    }
}

#[test]
fn overload_and_clipping_are_reported() {
    fn violent(time: f64) -> ImuSample {
        let mag_ut = Some(Vector3::repeat(900.0));
        ImuSample { gyro: Vector3::y() * 30.0, mag_ut, ..steady(time) }
    }
    let mut rig = Rig::started(Mpu9150, "self_test = false", violent);
    rig.run(1.5).unwrap();
    assert!(rig.samples.iter().all(|sample| sample.clipped));
    assert!(rig.fields() == 0 && rig.only_note().contains("overloaded"));
}

#[test]
fn a_chip_at_the_other_address_is_pointed_out() {
    let at = |address, options| {
        let mut rig = Rig::new(Mpu9150, options, steady);
        rig.chip.board().address = address;
        rig.start().map_err(|error| error.to_string())
    };
    assert!(at(0x69, "").unwrap_err().contains("set `address = 0x69`"));
    assert!(at(0x68, "address = 0x69").unwrap_err().contains("set `address = 0x68`"));
    assert!(at(0x20, "").unwrap_err().contains("SDA"));
    assert_eq!(at(0x69, "address = 0x69").unwrap(), "MPU-9150 at 0x69");
}

#[test]
fn a_strange_chip_is_refused_untouched() {
    let mut rig = Rig::new(Mpu9150, "", steady);
    rig.chip.board().mpu.identity = 0x12;
    rig.chip.write(0x68, &[0x6A, 0x40]).unwrap();
    assert!(rig.start().unwrap_err().to_string().contains("WHO_AM_I 0x12"));
    let mut registers = [0; 2];
    rig.chip.write_read(0x68, &[0x6A], &mut registers).unwrap();
    assert_eq!(registers, [0x40, 0x40]);
}

#[test]
fn a_start_is_clean_whatever_ran_before() {
    let mut rig = Rig::started(Mpu9150, "", steady);
    // Still streaming, in other ranges, with the self-tests on and the magnetometer in fuse mode.
    let leftovers: [(u8, &[u8]); 7] = [
        (0x68, &[0x1B, 0xF8, 0xE0]),
        (0x68, &[0x6A, 0x40]),
        (0x68, &[0x37, 0x02]),
        (0x0C, &[0x0A, 0x00]),
        (0x0C, &[0x0A, 0x0F]),
        (0x0C, &[0x0C, 0x40]),
        (0x68, &[0x6A, 0x60]),
    ];
    for (address, bytes) in leftovers {
        rig.chip.write(address, bytes).unwrap();
    }
    rig.conditions().now += 1e5;
    rig.start().unwrap();
    rig.run(0.5).unwrap();
    rig.assert_steady();
    assert!(rig.gaps() == 0 && rig.fields() > 45 && rig.decoder.notes().is_empty());
}

#[test]
fn a_failed_self_test_names_the_axes_and_the_chip_still_runs() {
    for (chip, weakening) in [(Mpu9150, 0.8), (Mpu9250, 0.4)] {
        let mut rig = Rig::new(chip, "", steady);
        rig.chip.board().mpu.gyro_response_deg_s.y *= weakening;
        rig.chip.board().mpu.accel_response_g.x *= 2.0 - weakening;
        rig.chip.board().mpu.accel_response_g.z *= weakening;
        change_compass(&rig, |compass| compass.test_field_ut.x = 60.0);
        rig.start().unwrap();
        rig.run(0.2).unwrap();
        rig.assert_steady();
        let notes = rig.decoder.notes();
        let findings: Vec<_> = notes.iter().filter_map(|note| note.split(':').next()).collect();
        let expected = [
            "the gyro failed its self-test on the chip's y",
            "the accelerometer failed its self-test on the chip's x, z",
            "the magnetometer failed its self-test on the chip's y",
        ];
        assert_eq!(findings, expected);
    }
}
