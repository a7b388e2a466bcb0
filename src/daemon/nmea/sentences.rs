//! A solution as NMEA 0183 sentences. What is not known is an empty field, or no sentence.

use std::fmt::Write;

use chrono::DateTime;

use crate::earth::euler_zyx;
use crate::fusion::{Mode, Solution};
use crate::pipeline::Located;

const KNOTS_PER_M_S: f64 = 3600.0 / 1852.0;
/// Below this speed a course is noise.
const LEAST_SPEED_M_S: f64 = 0.1;

pub fn epoch(located: Option<&Located>, satellites: Option<u8>) -> String {
    let time = located.and_then(|it| it.utc).map(|utc| DateTime::from_timestamp_nanos(utc.0));
    let clock =
        time.map(|it| it.format("%H%M%S%.3f").to_string()[..9].to_owned()).unwrap_or_default();
    let date = time.map(|it| it.format("%d%m%y").to_string()).unwrap_or_default();
    let solution = located.map(|it| &it.solution);
    let mut bodies =
        solution.and_then(|it| position(it, &clock, &date, satellites)).unwrap_or_else(|| {
            vec![
                format!("GPRMC,{clock},V,,,,,,,{date},,,N"),
                format!("GPGGA,{clock},,,,,0,00,,,,,,,"),
            ]
        });
    // The order is gpsd 3.22's need: GST spoils an attitude that follows it, HDT is what makes it
    // report one, and an epoch must end with its position.
    bodies.splice(1..1, solution.and_then(|it| attitude(it, &clock)).unwrap_or_default());
    bodies.iter().fold(String::new(), |mut text, body| {
        let _ = write!(text, "${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte));
        text
    })
}

fn position(
    solution: &Solution,
    clock: &str,
    date: &str,
    satellites: Option<u8>,
) -> Option<Vec<String>> {
    let (position, sd) = solution.position.map(|it| (it.value, it.sd))?;
    let place = format!(
        "{},{}",
        degrees_and_minutes(position.latitude, 2, ['N', 'S']),
        degrees_and_minutes(position.longitude, 3, ['E', 'W'])
    );
    let (quality, mode) = if solution.mode == Mode::Coasting { (6, 'E') } else { (1, 'A') };
    let velocity = solution.velocity_ned.map(|it| it.value.xy());
    let course =
        velocity.filter(|it| it.norm() >= LEAST_SPEED_M_S).map(|it| bearing(it.y.atan2(it.x)));
    let speed =
        |per_m_s: f64| velocity.map(|it| format!("{:.2}", it.norm() * per_m_s)).unwrap_or_default();
    let (course, knots, km_h) = (course.unwrap_or_default(), speed(KNOTS_PER_M_S), speed(3.6));
    let satellites = satellites.map(|count| format!("{count:02}")).unwrap_or_default();
    let mut bodies = vec![
        format!("GPRMC,{clock},A,{place},{knots},{course},{date},,,{mode}"),
        format!("GPVTG,{course},T,,M,{knots},N,{km_h},K,{mode}"),
    ];
    bodies.extend(sd.map(|sd| format!("GPGST,{clock},,,,,{:.2},{:.2},{:.2}", sd.x, sd.y, sd.z)));
    // navd knows the height above the ellipsoid only, so the separation is zero.
    let height = position.height;
    bodies.push(format!("GPGGA,{clock},{place},{quality},{satellites},,{height:.2},M,0.0,M,,"));
    Some(bodies)
}

fn attitude(solution: &Solution, clock: &str) -> Option<Vec<String>> {
    let attitude = solution.body_to_ned?;
    let euler = euler_zyx(&attitude.value);
    let (roll, pitch, heading) = (euler.x.to_degrees(), euler.y.to_degrees(), bearing(euler.z));
    let per_minute = (attitude.value * solution.rate).z.to_degrees() * 60.0;
    let mut bodies = vec![
        format!("TIROT,{per_minute:.1},A"),
        format!("IIXDR,A,{pitch:.2},D,PTCH,A,{roll:.2},D,ROLL"),
    ];
    match (solution.heading_known, solution.position) {
        (false, _) => {}
        (true, None) => bodies.push(format!("HCHDM,{heading},M")),
        (true, Some(_)) => {
            let sd = attitude.sd.map(|sd| sd.map(f64::to_degrees));
            let sd = sd.map_or(",,".into(), |sd| format!("{:.3},{:.3},{:.3}", sd.x, sd.y, sd.z));
            let aided = u8::from(solution.mode != Mode::Coasting);
            bodies.push(format!("PASHR,{clock},{heading},T,{roll:.2},{pitch:.2},,{sd},{aided},1"));
            bodies.push(format!("GPHDT,{heading},T"));
        }
    }
    Some(bodies)
}

/// Rounds first, so that it never reads 360.
fn bearing(angle: f64) -> String {
    format!("{:.2}", (angle.to_degrees() * 100.0).round().rem_euclid(36_000.0).abs() / 100.0)
}

/// Rounds before splitting, so that the minutes never read 60.
fn degrees_and_minutes(angle: f64, width: usize, [positive, negative]: [char; 2]) -> String {
    let millionths = (angle.abs().to_degrees() * 60e6).round() as u64;
    let (minutes, fraction) = (millionths / 1_000_000, millionths % 1_000_000);
    let side = if angle < 0.0 { negative } else { positive };
    format!("{:0width$}{:02}.{fraction:06},{side}", minutes / 60, minutes % 60)
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;
    use navd_drivers::{Decoder, Quality, Reading};

    use super::*;
    use crate::earth::{Geodetic, from_euler_zyx};
    use crate::fusion::Estimate;
    use crate::time::{Monotonic, Utc};

    fn under_way(mode: Mode) -> Located {
        let sd = Vector3::new(0.01, 0.02, 0.03);
        let solution = Solution {
            mode,
            position: Some(Estimate::new(
                Geodetic::from_degrees(-33.999_999_999_9, -170.25, 1234.5),
                sd,
            )),
            velocity_ned: Some(Estimate::new(Vector3::new(-3.0, -12.0, 0.0), sd)),
            body_to_ned: Some(Estimate::new(from_euler_zyx(&Vector3::new(0.1, -0.2, -1e-6)), sd)),
            heading_known: true,
            ..Solution::unknown(Monotonic(0), Vector3::new(0.0, 0.0, -0.1))
        };
        Located { solution, utc: Some(Utc(1_772_614_800_250_000_000)), local_ned: None }
    }

    #[test]
    fn a_receivers_driver_reads_the_solution_back() {
        let text = epoch(Some(&under_way(Mode::Coasting)), Some(9));
        assert!(text.lines().all(|line| line.len() <= 80), "{text}");
        assert!(text.contains("$GPHDT,0.00,T") && text.contains("$TIROT,-335.2,A"), "{text}");
        let (mut decoder, mut out) = (Decoder::new("gnss", toml::Table::new()).unwrap(), vec![]);
        decoder.push(text.as_bytes(), &mut out);
        decoder.flush(&mut out);
        let Reading::Fix(fix) = &out[0].reading else { panic!("{out:?}") };
        assert_eq!((fix.lat_deg, fix.lon_deg, fix.height_m), (-34.0, -170.25, Some(1234.5)));
        assert_eq!(
            (fix.quality, fix.epoch.time_of_day_ns),
            (Quality::Estimated, 32_400_250_000_000)
        );
        assert!(
            (fix.velocity_ne.unwrap()[1] + 12.0).abs() < 0.01
                && fix.position_sd == [0.01, 0.02, 0.03]
        );
        assert_eq!(fix.attitude.unwrap().pitch_deg, Some(-11.46));
    }

    #[test]
    fn what_is_not_known_is_not_sent() {
        let mut located = under_way(Mode::Attitude);
        located.solution.position = None;
        let text = epoch(Some(&located), None);
        assert!(
            text.contains("090000.25,V,") && text.contains("HCHDM") && !text.contains("HDT"),
            "{text}"
        );
        located.solution.heading_known = false;
        assert!(!epoch(Some(&located), None).contains("HD"));
        assert_eq!(epoch(None, None).lines().count(), 2);
    }
}
