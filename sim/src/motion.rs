//! True motion, and what ideal sensors riding on it would read.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};

/// A smooth motion, given as a pose at any time. Rates come from differencing it.
pub trait Motion {
    fn origin(&self) -> Geodetic;

    /// The displacement from the origin, as [`Geodetic::moved`] takes it, and the attitude.
    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>);

    /// The truth at a point that lies `lever` from the body's origin, in body axes.
    fn truth(&self, t: f64, lever: &Vector3<f64>) -> Truth {
        const STEP: f64 = 5e-4;
        let [before, now, after] = [t - STEP, t, t + STEP].map(|at| self.pose(at));
        let origin = self.origin();
        let centre = origin.moved(&now.0);
        let stretch = metres_per_origin_metre(&origin, &centre);
        let velocity_between =
            |from: &(Vector3<f64>, UnitQuaternion<f64>),
             to: &(Vector3<f64>, UnitQuaternion<f64>)| {
                let midway =
                    metres_per_origin_metre(&origin, &origin.moved(&((from.0 + to.0) / 2.0)));
                ((to.0 - from.0).component_mul(&midway) + to.1 * lever - from.1 * lever) / STEP
            };
        let (early, late) = (velocity_between(&before, &now), velocity_between(&now, &after));
        let velocity_ned = (early + late) / 2.0;
        let position = origin.moved(&(now.0 + (now.1 * lever).component_div(&stretch)));

        let earth = position.earth_rate_ned();
        let transport = position.transport_rate_ned(&velocity_ned);
        let force_ned = (late - early) / STEP + (2.0 * earth + transport).cross(&velocity_ned)
            - Vector3::z() * position.gravity();
        let ned_to_body = now.1.inverse();
        Truth {
            position,
            velocity_ned,
            body_to_ned: now.1,
            rate: (before.1.inverse() * after.1).scaled_axis() / (2.0 * STEP)
                + ned_to_body * (earth + transport),
            specific_force: ned_to_body * force_ned,
        }
    }
}

/// Displacements are converted to angles with the radii at the origin, so elsewhere one metre of
/// displacement is not quite a true metre. This gives the ratio.
fn metres_per_origin_metre(origin: &Geodetic, here: &Geodetic) -> Vector3<f64> {
    let ((origin_meridian, origin_normal), (meridian, normal)) = (origin.radii(), here.radii());
    let east = normal * here.latitude.cos() / (origin_normal * origin.latitude.cos());
    Vector3::new(meridian / origin_meridian, east, 1.0)
}

#[derive(Clone, Copy, Debug)]
pub struct Truth {
    pub position: Geodetic,
    pub velocity_ned: Vector3<f64>,
    pub body_to_ned: UnitQuaternion<f64>,
    /// What an ideal gyro reads, Earth rate included.
    pub rate: Vector3<f64>,
    pub specific_force: Vector3<f64>,
}

/// Rises smoothly from 0 at `start` to 1 at `start + duration`.
pub fn ease_in(t: f64, start: f64, duration: f64) -> f64 {
    let x = ((t - start) / duration).clamp(0.0, 1.0);
    x.powi(3) * (10.0 - 15.0 * x + 6.0 * x * x)
}

/// The integral of [`ease_in`] over `t`.
pub fn ramp(t: f64, start: f64, duration: f64) -> f64 {
    let since = (t - start).max(0.0);
    let x = (since / duration).min(1.0);
    duration * (x.powi(4) * (2.5 - 3.0 * x + x * x) - x) + since
}

/// Irregular movement on three axes: sines at unrelated frequencies.
#[derive(Clone, Debug)]
pub struct Sway {
    /// Amplitude, angular frequency and phase.
    waves: [Vec<(f64, f64, f64)>; 3],
}

impl Sway {
    /// `spectrum` lists hertz and amplitude; each axis gets frequencies near those.
    pub fn random(random: &mut impl Rng, spectrum: &[(f64, f64)]) -> Self {
        let mut wave = |&(hertz, amplitude): &(f64, f64)| {
            (
                amplitude,
                TAU * hertz * random.random_range(0.75..1.25),
                random.random_range(0.0..TAU),
            )
        };
        Self { waves: std::array::from_fn(|_| spectrum.iter().map(&mut wave).collect()) }
    }

    pub fn at(&self, t: f64) -> Vector3<f64> {
        Vector3::from_fn(|axis, _| {
            self.waves[axis]
                .iter()
                .map(|(size, omega, phase)| size * (omega * t + phase).sin())
                .sum()
        })
    }
}

/// A rig that rests, and is then turned every way by hand while it is carried round a loop.
#[derive(Clone, Debug)]
pub struct HandTurned {
    origin: Geodetic,
    initial_yaw: f64,
    turn: Sway,
    shake: Sway,
    loop_radius: f64,
}

impl HandTurned {
    pub const REST_SECONDS: f64 = 3.0;

    /// A `vigour` of 1 peaks near 200 deg/s. With a `loop_radius` of zero the rig stays in place.
    pub fn random(random: &mut impl Rng, vigour: f64, loop_radius: f64) -> Self {
        let turn = [(0.06, 0.8), (0.15, 0.55), (0.37, 0.25), (0.8, 0.09), (1.7, 0.02)];
        Self {
            origin: Geodetic::from_degrees(37.54, 127.08, 45.0),
            initial_yaw: random.random_range(0.0..TAU),
            turn: Sway::random(random, &turn.map(|(hertz, size)| (hertz, size * vigour))),
            shake: Sway::random(random, &[(0.2, 0.15), (0.5, 0.05), (1.2, 0.008)]),
            loop_radius,
        }
    }
}

impl Motion for HandTurned {
    fn origin(&self) -> Geodetic {
        self.origin
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let started = ease_in(t, Self::REST_SECONDS, 3.0);
        let lap = 0.2 * (t - Self::REST_SECONDS) * started;
        let carried = Vector3::new(lap.sin(), 1.0 - lap.cos(), 0.0) * self.loop_radius;
        let euler = self.turn.at(t).component_mul(&Vector3::new(1.0, 0.8, 1.0)) * started
            + Vector3::z() * self.initial_yaw;
        (carried + self.shake.at(t) * started, from_euler_zyx(&euler))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use navd_fusion::internal::earth::EARTH_RATE;

    struct Turntable;

    impl Motion for Turntable {
        fn origin(&self) -> Geodetic {
            Geodetic::from_degrees(0.0, 0.0, 0.0)
        }

        fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
            (Vector3::zeros(), from_euler_zyx(&Vector3::new(0.0, 0.0, 2.0 * t)))
        }
    }

    #[test]
    fn a_point_on_a_turntable_feels_the_centripetal_force_and_the_earth_turning() {
        let truth = Turntable.truth(0.0, &Vector3::new(0.5, 0.0, 0.0));
        assert!((truth.velocity_ned - Vector3::y()).norm() < 1e-6);
        assert!((truth.rate - Vector3::new(EARTH_RATE, 0.0, 2.0)).norm() < 1e-6);
        assert!((truth.specific_force - Vector3::new(-2.0, 0.0, -9.780_18)).norm() < 1e-4);
    }
}
