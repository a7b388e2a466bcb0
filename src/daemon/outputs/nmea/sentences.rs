//! A solution as NMEA 0183 sentences. What is not known is an empty field, or no sentence.

use std::fmt::Write;

use chrono::DateTime;
use nalgebra::{Vector2, Vector3};
use navd_drivers::Quality;

use crate::daemon::gnss_fallback::ReceiverFix;
use crate::earth::{Geodetic, euler_zyx};
use crate::fusion::{Mode, Solution};
use crate::pipeline::PublishedSolution;

const KNOTS_PER_M_S: f64 = 3600.0 / 1852.0;
/// No course is sent below this speed in m/s, where the velocity's direction is mostly noise.
const LEAST_SPEED_M_S: f64 = 0.1;
/// NMEA has no quality code for "not fused", so a text sentence of the class "warning" says it.
const PASSED_ON: &str = "GPTXT,01,01,01,GNSS ONLY - NO INERTIAL POSITION";

/// What the position sentences say, whether it comes from the solution or from the receiver.
struct Fix {
    position: Geodetic,
    has_height: bool,
    sd_ned: Option<Vector3<f64>>,
    velocity_ne: Option<Vector2<f64>>,
    quality: Quality,
}

impl Fix {
    fn of_solution(solution: &Solution) -> Option<Self> {
        let (position, is_coasting) = (solution.position?, solution.mode == Mode::Coasting);
        Some(Self {
            position: position.value,
            has_height: true,
            sd_ned: position.sd,
            velocity_ne: solution.velocity_ned.map(|it| it.value.xy()),
            quality: if is_coasting { Quality::Estimated } else { Quality::Autonomous },
        })
    }

    fn of_receiver(&ReceiverFix { fix, quality, .. }: &ReceiverFix) -> Self {
        Self {
            position: fix.position,
            has_height: fix.has_height,
            sd_ned: fix.position_sd_ned,
            velocity_ne: fix.velocity_ne,
            quality,
        }
    }
}

/// The sentences of one epoch. If `passed_on` is given, that fix and its time are sent in place of
/// the solution's position.
pub fn epoch(
    published: Option<&PublishedSolution>,
    passed_on: Option<&ReceiverFix>,
    satellites: Option<u8>,
) -> String {
    let utc = passed_on.map_or(published.and_then(|it| it.utc), |it| it.fix.utc);
    let time = utc.map(|utc| DateTime::from_timestamp_nanos(utc.0));
    let clock =
        time.map(|it| it.format("%H%M%S%.3f").to_string()[..9].to_owned()).unwrap_or_default();
    let date = time.map(|it| it.format("%d%m%y").to_string()).unwrap_or_default();
    let solution = published.map(|it| &it.solution);
    let mut bodies = match passed_on.map(Fix::of_receiver).or(solution.and_then(Fix::of_solution)) {
        Some(fix) => position(&fix, &clock, &date, satellites),
        None => vec![
            format!("GPRMC,{clock},V,,,,,,,{date},,,N"),
            format!("GPGGA,{clock},,,,,0,00,,,,,,,"),
        ],
    };
    // gpsd 3.22 needs this order. It garbles an attitude that follows GST, it reports an attitude
    // only on HDT, and it expects an epoch to end with its position.
    let attitude = solution.and_then(|it| attitude(it, &clock)).unwrap_or_default();
    bodies.splice(1..1, passed_on.map(|_| PASSED_ON.to_owned()).into_iter().chain(attitude));
    bodies.iter().fold(String::new(), |mut text, body| {
        let _ = write!(text, "${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte));
        text
    })
}

fn position(fix: &Fix, clock: &str, date: &str, satellites: Option<u8>) -> Vec<String> {
    let place = format!(
        "{},{}",
        degrees_and_minutes(fix.position.latitude, 2, ['N', 'S']),
        degrees_and_minutes(fix.position.longitude, 3, ['E', 'W'])
    );
    // The mode letters for RTK came with a later edition of NMEA, so RTK is sent as differential.
    let (quality, mode) = match fix.quality {
        Quality::Differential => (2, 'D'),
        Quality::RtkFixed => (4, 'D'),
        Quality::RtkFloat => (5, 'D'),
        Quality::Estimated => (6, 'E'),
        _ => (1, 'A'),
    };
    let velocity = fix.velocity_ne;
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
    let vertical = |metres: f64| if fix.has_height { format!("{metres:.2}") } else { "".into() };
    let sigmas = fix.sd_ned.map(|sd| format!("{:.2},{:.2},{}", sd.x, sd.y, vertical(sd.z)));
    bodies.extend(sigmas.map(|sigmas| format!("GPGST,{clock},,,,,{sigmas}")));
    // navd knows only the height above the ellipsoid, so the geoid separation is sent as zero.
    let height = vertical(fix.position.height);
    bodies.push(format!("GPGGA,{clock},{place},{quality},{satellites},,{height},M,0.0,M,,"));
    bodies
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
            let heave = solution.heave.map(|up| format!("{:.2}", up.value)).unwrap_or_default();
            bodies.push(format!(
                "PASHR,{clock},{heading},T,{roll:.2},{pitch:.2},{heave},{sd},{aided},1"
            ));
            bodies.push(format!("GPHDT,{heading},T"));
        }
    }
    Some(bodies)
}

/// Formats an angle in radians as degrees from 0 to 360. It rounds before wrapping, so that the
/// text is never 360.00.
fn bearing(angle: f64) -> String {
    format!("{:.2}", (angle.to_degrees() * 100.0).round().rem_euclid(36_000.0).abs() / 100.0)
}

/// Formats a latitude or longitude in radians. It rounds before splitting, so that the minutes are
/// never 60.
fn degrees_and_minutes(angle: f64, width: usize, [positive, negative]: [char; 2]) -> String {
    let millionths = (angle.abs().to_degrees() * 60e6).round() as u64;
    let (minutes, fraction) = (millionths / 1_000_000, millionths % 1_000_000);
    let side = if angle < 0.0 { negative } else { positive };
    format!("{:0width$}{:02}.{fraction:06},{side}", minutes / 60, minutes % 60)
}

#[cfg(test)]
mod tests {
    use navd_drivers::{Decoder, Reading};

    use super::*;
    use crate::earth::from_euler_zyx;
    use crate::fusion::Estimate;
    use crate::measurement::GnssFix;
    use crate::time::{Monotonic, Utc};

    fn under_way(mode: Mode) -> PublishedSolution {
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
        PublishedSolution { solution, utc: Some(Utc(1_772_614_800_250_000_000)), local_ned: None }
    }

    fn read_back(text: &str) -> navd_drivers::Fix {
        let (mut decoder, mut out) = (Decoder::new("gnss", toml::Table::new()).unwrap(), vec![]);
        decoder.push(text.as_bytes(), &mut out);
        decoder.flush(&mut out);
        let Reading::Fix(fix) = &out[0].reading else { panic!("{out:?}") };
        fix.clone()
    }

    #[test]
    fn a_fix_that_is_passed_on_is_marked_and_keeps_its_own_time_and_quality() {
        let mut published = under_way(Mode::Attitude);
        published.solution.position = None;
        let fix = GnssFix {
            utc: Some(Utc(1_772_614_800_000_000_000)),
            position_sd_ned: Some(Vector3::new(0.5, 0.25, 2.0)),
            ..GnssFix::new(Monotonic(0), Geodetic::from_degrees(48.5, -11.25, 547.0))
        };
        let mut passed_on = ReceiverFix { sensor: 0, fix, quality: Quality::RtkFloat };
        let text = epoch(Some(&published), Some(&passed_on), Some(9));
        assert!(text.contains(PASSED_ON) && text.contains("HCHDM"), "{text}");
        let fix = read_back(&text);
        assert_eq!((fix.lat_deg, fix.lon_deg, fix.height_m), (48.5, -11.25, Some(547.0)));
        assert_eq!((fix.quality, fix.position_sd), (Quality::RtkFloat, [0.5, 0.25, 2.0]));
        assert_eq!((fix.epoch.time_of_day_ns, fix.velocity_ne), (32_400_000_000_000, None));

        passed_on.fix.has_height = false;
        assert_eq!(read_back(&epoch(None, Some(&passed_on), None)).height_m, None);
        assert!(!epoch(Some(&under_way(Mode::Navigating)), None, None).contains("TXT"));
    }

    #[test]
    fn a_receivers_driver_reads_the_solution_back() {
        let text = epoch(Some(&under_way(Mode::Coasting)), None, Some(9));
        assert!(text.lines().all(|line| line.len() <= 80), "{text}");
        assert!(text.contains("$GPHDT,0.00,T") && text.contains("$TIROT,-335.2,A"), "{text}");
        let fix = read_back(&text);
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
    fn heave_is_sent_upwards_once_it_is_known() {
        let mut published = under_way(Mode::Navigating);
        assert!(epoch(Some(&published), None, None).contains(",T,5.73,-11.46,,0.573,"));
        published.solution.heave = Some(crate::fusion::ScalarEstimate { value: 1.234, sd: 0.1 });
        assert!(epoch(Some(&published), None, None).contains(",T,5.73,-11.46,1.23,0.573,"));
    }

    #[test]
    fn what_is_not_known_is_not_sent() {
        let mut published = under_way(Mode::Attitude);
        published.solution.position = None;
        let text = epoch(Some(&published), None, None);
        assert!(
            text.contains("090000.25,V,") && text.contains("HCHDM") && !text.contains("HDT"),
            "{text}"
        );
        published.solution.heading_known = false;
        assert!(!epoch(Some(&published), None, None).contains("HD"));
        assert_eq!(epoch(None, None, None).lines().count(), 2);
    }
}
