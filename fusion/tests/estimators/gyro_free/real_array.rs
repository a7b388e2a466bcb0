//! The angular motion from a real array's accelerometers, against the same board's gyros.

use nalgebra::{Matrix6, UnitQuaternion, Vector3, Vector6};

use super::rig::triads;
use navd_fusion::internal::measurement::ArraySample;
use navd_fusion::internal::modes::gyro_free::filter::Filter;
use navd_fusion::internal::modes::gyro_free::geometry::{ProjectedReading, products};
use navd_fusion::internal::modes::gyro_free::{
    Accelerometer, Geometry, Method, Navigator, Settings,
};
use navd_fusion::internal::time::Monotonic;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/data/mimu4444_array");
/// The gyros' range ends at 34.9 rad/s, and the accelerometers' at 157 m/s².
const UNCLIPPED: (f64, f64) = (34.0, 150.0);

/// Rates are compared above this, in rad/s.
const FAST: f64 = 5.0;

struct Row {
    sample: ArraySample,
    /// The mean of the eight gyros, unless a sensor clips.
    rate: Option<Vector3<f64>>,
}

fn table(name: &str) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(format!("{FOLDER}/{name}")).unwrap();
    text.lines()
        .skip(1)
        .map(|line| line.split(',').map(|it| it.parse().unwrap()).collect())
        .collect()
}

fn rows() -> Vec<Row> {
    let row = |cells: Vec<f64>| {
        let triads = |first: usize| {
            cells[1..].chunks(6).map(move |it| Vector3::from_row_slice(&it[first..][..3]))
        };
        let unclipped = triads(0).all(|it| it.amax() < UNCLIPPED.0)
            && triads(3).all(|it| it.amax() < UNCLIPPED.1);
        let forces = triads(3).flat_map(|it| it.data.0[0].map(Some)).collect();
        Row {
            sample: ArraySample { time: Monotonic::from_seconds(cells[0]), forces },
            rate: unclipped.then(|| triads(0).sum::<Vector3<f64>>() / 8.0),
        }
    };
    table("array.csv").into_iter().map(row).collect()
}

/// Prints the RMS of the gyros' value and of the difference. Returns their correlation.
fn compare(name: &str, pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let pairs: Vec<_> = pairs.collect();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        pairs.iter().map(|it| of(it.0, it.1)).sum::<f64>() / pairs.len() as f64
    };
    let centre = (mean(&|a, _| a), mean(&|_, b| b));
    let spread = mean(&|a, _| (a - centre.0).powi(2)) * mean(&|_, b| (b - centre.1).powi(2));
    let correlation = mean(&|a, b| (a - centre.0) * (b - centre.1)) / spread.sqrt();
    let (size, miss) = (mean(&|_, b| b * b).sqrt(), mean(&|a, b| (a - b).powi(2)).sqrt());
    println!(
        "{name:12} {:5} rows, gyros {size:7.2}, difference {miss:7.2}, correlation {correlation:.3}",
        pairs.len()
    );
    correlation
}

#[test]
#[ignore = "reads ../shared"]
fn a_real_flat_array_follows_its_gyros() {
    let places = Vec::from_iter(
        table("positions_nominal.csv").iter().map(|it| Vector3::from_row_slice(&it[1..])),
    );
    let sensors = triads(&places)
        .into_iter()
        .map(|(position, direction)| Accelerometer { position, direction });
    let (geometry, rows) = (Geometry::new(sensors.collect()).unwrap(), rows());
    assert_eq!(geometry.weak_axes(), ["rotation about x", "rotation about y"]);

    let reading = |row: &Row| -> ProjectedReading { geometry.project(&row.sample.forces) };
    let products_by_surplus: Matrix6<f64> = geometry.surplus_by_products.try_inverse().unwrap();
    let measured =
        |row: &Row| -> Vector6<f64> { products_by_surplus * reading(row).fixed_rows::<6>(6) };
    // The first three terms depend on the board's width, and the rest on its thickness.
    let terms: [(_, &[usize]); 6] = [
        ("xx + zz", &[0, 2]),
        ("yy + zz", &[1, 2]),
        ("xy", &[3]),
        ("xx + yy", &[0, 1]),
        ("xz", &[4]),
        ("yz", &[5]),
    ];
    let centripetal = terms.map(|(name, parts)| {
        let sum = |all: Vector6<f64>| parts.iter().map(|&it| all[it]).sum();
        compare(
            name,
            rows.iter().filter_map(|it| Some((sum(measured(it)), sum(products(&it.rate?))))),
        )
    });
    assert!(centripetal[..3].iter().all(|&it| it > 0.95));

    let settings = Settings {
        geometry: geometry.clone(),
        bias_sd: 0.4,
        density: 0.004,
        lever: Vector3::zeros(),
        antennas_to_body: UnitQuaternion::identity(),
        method: Method::Navd,
    };
    // The board is shaken too fast for its sample rate, so the navigator must report neither a rate
    // nor a fault.
    let mut navigator = Navigator::new(settings.clone());
    for row in &rows {
        navigator.push_sample(&row.sample);
        let status = navigator.status();
        assert!(status.dead_channels.is_empty() && status.rate_sd_deg_s.is_none());
    }

    // Compare the rate that the filter would start from, with its sign taken from the gyros.
    let mut filter = Filter::new(&settings, geometry.clone(), settings.bias_sd);
    let mut right_signs = 0;
    let rates = Vec::from_iter(rows.windows(2).filter_map(|two| {
        let gyro = two[1].rate.filter(|it| it.norm() > FAST)?;
        let seconds = two[1].sample.time.seconds_since(two[0].sample.time);
        filter.start_spin(&reading(&two[0]), &reading(&two[1]), seconds);
        let sign = filter.nominal.rate.dot(&gyro).signum();
        right_signs += usize::from(sign > 0.0);
        Some((filter.nominal.rate * sign, gyro))
    }));
    println!("the sign of {right_signs} of {} rates is right", rates.len());
    assert!(
        compare("rate's size", rates.iter().map(|(found, gyro)| (found.norm(), gyro.norm()))) > 0.8
    );

    for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
        // Simpson's rule gives the mean over two intervals, as the gyros' difference does.
        let spin_ups = rows.windows(3).filter_map(|three| {
            let seconds = three[2].sample.time.seconds_since(three[0].sample.time);
            let found = |row: &Row| Some(geometry.motion(&reading(row), &row.rate?)[0][axis]);
            let mean = (found(&three[0])? + 4.0 * found(&three[1])? + found(&three[2])?) / 6.0;
            Some((mean, (three[2].rate? - three[0].rate?)[axis] / seconds))
        });
        let spin_up = compare(&format!("spin-up {name}"), spin_ups);
        let rate = compare(
            &format!("rate {name}"),
            rates.iter().map(|(rate, gyro)| (rate[axis], gyro[axis])),
        );
        assert!(spin_up > 0.8 && rate > 0.9);
    }
}
