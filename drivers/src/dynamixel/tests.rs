use super::packet::STATUS;
use super::*;

fn status(id: u8, error: u8, data: &[u8]) -> Vec<u8> {
    Packet { id, instruction: STATUS, parameters: [&[error], data].concat() }.encode()
}

fn position(id: u8, steps: i32) -> Vec<u8> {
    status(id, 0, &steps.to_le_bytes())
}

fn decode(options: &str, bytes: &[u8]) -> (Vec<Gimbal>, Dynamixel) {
    let (mut driver, mut out) = (Dynamixel::new(options.parse().unwrap()).unwrap(), Vec::new());
    driver.push(bytes, &mut out);
    let gimbal = |it: Decoded| if let Reading::Gimbal(it) = it.reading { it } else { panic!() };
    (out.into_iter().map(gimbal).collect(), driver)
}

#[test]
fn angles_count_from_each_zero_in_each_direction() {
    let bytes = [position(1, 3072), position(7, -4096)].concat();
    let (readings, _) = decode("outer_id = 7\nouter_zero_deg = 10\nouter_reversed = true", &bytes);
    assert_eq!(readings[0].angles.map(|it| it.to_degrees().round()), [90.0, 370.0]);
}

#[test]
fn a_position_that_looks_like_a_header_is_stuffed_and_read_back() {
    let packet = position(1, -131_073);
    assert_eq!(packet[9..14], [0xFF, 0xFF, 0xFD, 0xFD, 0xFF]);
    let (readings, _) = decode("inner_zero_deg = 0", &[packet, position(2, 0)].concat());
    assert_eq!(readings[0].angles[0], -131_073.0 * RADIANS_PER_STEP);
}

#[test]
fn angles_of_different_polls_are_not_paired() {
    let (mut outer, mut inner) = (position(2, 1), position(1, 2));
    (outer[9], inner[9]) = (9, 9);
    let bytes = [position(1, 1), outer, inner, position(2, 2), position(1, 3), position(2, 3)];
    let (readings, driver) = decode("", &bytes.concat());
    assert_eq!((readings.len(), driver.counts().bad_frames), (1, 2));
}

#[test]
fn an_overload_is_a_fault_with_its_cause() {
    let mut health = [0; 35];
    health[6] = 0x20;
    let bytes = [status(2, ALERT, &health), position(1, 0), status(2, ALERT, &[0; 4])].concat();
    let (readings, driver) = decode("", &bytes);
    assert!(readings[0].faulty && !readings[0].driven);
    assert!(driver.notes()[0].starts_with("the outer servo has shut down: it is overloaded"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_manuals_packets_are_read_and_written_back_the_same() {
    let path = "/../../shared/captures/dynamixel/manual_examples.tsv";
    let table = std::fs::read_to_string(format!("{}{path}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    assert_eq!(table.lines().count(), 17);
    for row in table.lines().skip(1) {
        let hex = row.split('\t').next().unwrap().split(' ');
        let bytes: Vec<_> = hex.map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
        let mut window = Window::default();
        bytes.iter().for_each(|&byte| window.push(byte));
        assert_eq!(Packet::take(&mut window).unwrap().0.encode(), bytes, "{row}");
    }
}
