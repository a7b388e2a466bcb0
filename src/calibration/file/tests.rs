use nalgebra::Vector3;

use super::{Calibration, Findings, Part};
use crate::measurement::ImuSample;
use crate::time::Monotonic;

const VERSION_1: &str = include_str!("../../../tests/fixtures/calibration-v1.toml");

fn measured() -> ImuSample {
    let (gyro, accel) = (Vector3::new(4.01, -1.02, 3.03), Vector3::new(2.1, -0.8, 1.2));
    ImuSample {
        mag_ut: Some(Vector3::new(12.0, 19.0, 33.0)),
        ..ImuSample::new(Monotonic(7), gyro, Some(accel))
    }
}

#[test]
fn version_1_opens_and_corrects() {
    let calibration = Calibration::from_toml(VERSION_1).unwrap();
    let corrected = calibration.correct(&measured());
    assert_eq!((calibration.sensor(), corrected.time), (Some("mems"), Monotonic(7)));
    for value in [corrected.gyro, corrected.accel.unwrap(), corrected.mag_ut.unwrap()] {
        assert!((value - Vector3::new(1.0, 2.0, 3.0)).norm() < 1e-12, "{value}");
    }
}

#[test]
fn a_triad_without_a_model_is_turned_into_the_same_axes() {
    let (without_mag, _) = VERSION_1.split_once("[mag]").unwrap();
    let corrected = Calibration::from_toml(without_mag).unwrap().correct(&measured());
    assert!((corrected.mag_ut.unwrap() - Vector3::new(-19.0, 12.0, 33.0)).norm() < 1e-12);
}

#[test]
fn it_survives_toml_cbor_and_windows_editors() {
    let calibration = Calibration::from_toml(VERSION_1).unwrap();
    let text = calibration.to_toml();
    assert_eq!(Calibration::from_toml(&text).unwrap(), calibration);
    let edited = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(Calibration::from_toml(&edited).unwrap(), calibration);
    let mut cbor = Vec::new();
    ciborium::into_writer(&calibration, &mut cbor).unwrap();
    assert_eq!(ciborium::from_reader::<Calibration, _>(cbor.as_slice()).unwrap(), calibration);
}

#[test]
fn damaged_and_newer_files_are_refused_with_the_cause() {
    for (from, to, cause) in [
        ("format_version = 1", "format_version = 2\nnew_term = 1", "update navd"),
        ("format_version = 1", "", "no `format_version`"),
        ("[accel]", "[acel]", "unknown field `acel`"),
        ("[0.0, 2.0, 0.0]", "[0.0, nan, 0.0]", "not finite"),
        ("[0.0, 2.0, 0.0]", "[-2.0, 0.0, 0.0]", "[gyro] cannot be inverted"),
        ("[0.0, 2.0, 0.0]", "[0.0, 2.0, 0.0, 1.0]", "three rows of three"),
        ("[10, 20, 30]", "[10, 20, inf]", "[mag] holds a number"),
        ("[10, 20, 30]", "[10, 20]", "length"),
        ("[10, 20, 30]", "[10, 20, 30, 40]", "length"),
        ("bias_sd = [1e-5", "bias_sd = [-1e-5", "negative sigma"),
        (VERSION_1, "format_version = 1", "cut short"),
        (VERSION_1, "t,gx,gy,gz", "not a calibration file"),
    ] {
        let error = Calibration::from_toml(&VERSION_1.replace(from, to)).unwrap_err();
        assert!(format!("{error:#}").contains(cause), "{to}: {error:#}");
    }
}

/// The fixture, without its caveats and changed by `edit`.
fn edited(edit: impl FnOnce(&mut Findings)) -> Calibration {
    let mut findings = Findings::from(Calibration::from_toml(VERSION_1).unwrap());
    (findings.undetermined, findings.warnings) = Default::default();
    edit(&mut findings);
    findings.try_into().unwrap()
}

/// What `calibrate magnetometer` would find for the fixture's sensor, in the sensor's own axes.
fn magnetometer_alone(warnings: &[&str]) -> Calibration {
    edited(|it| {
        (it.gyro, it.accel, it.reference) = (None, None, None);
        it.mag.as_mut().unwrap().matrix.fill_with_identity();
        it.warnings = warnings.iter().map(|text| text.to_string()).collect();
    })
}

#[test]
fn parts_from_different_methods_end_up_in_the_same_axes_in_either_order() {
    let (inertial, mag) = (edited(|it| it.mag = None), magnetometer_alone(&[]));
    for merged in [inertial.updated_with(&mag), mag.updated_with(&inertial)] {
        let corrected = merged.unwrap().correct(&measured());
        for value in [corrected.gyro, corrected.mag_ut.unwrap()] {
            assert!((value - Vector3::new(1.0, 2.0, 3.0)).norm() < 1e-12, "{value}");
        }
    }
}

#[test]
fn a_flagged_part_joins_good_ones_but_replaces_none_and_its_flag_goes_with_it() {
    let (flat, whole) = (magnetometer_alone(&["two-dimensional"]), magnetometer_alone(&[]));
    let merged = edited(|it| it.mag = None).updated_with(&flat).unwrap();
    assert_eq!(merged.findings.flagged, [Part::Mag]);
    let doubtful = Calibration::from_toml(VERSION_1).unwrap();
    let refusal = merged.updated_with(&doubtful).unwrap_err().to_string();
    assert!(refusal.contains("good [gyro] is kept"), "{refusal}");

    let mended = merged.updated_with(&whole).unwrap();
    assert!(mended.findings.warnings.is_empty() && mended.updated_with(&flat).is_err());
}

#[test]
fn another_sensors_calibration_is_refused() {
    let own = edited(|_| ()).for_sensor("mems", "lines").unwrap();
    assert!(own.clone().for_sensor("mpu", "lines").is_err());
    assert!(own.clone().for_sensor("mems", "mpu9150").is_err());
    assert!(own.updated_with(&edited(|it| it.sensor = Some("mpu".into()))).is_err());
}
