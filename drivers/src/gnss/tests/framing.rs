use super::*;

fn three_epochs() -> Vec<u8> {
    nmea(&[&gga("120001"), &gga("120002"), &gga("120003")])
}

#[test]
fn a_cut_sentence_costs_only_itself() {
    let whole = nmea(&[&gga("120000")]);
    for cut in 1..whole.len() - 2 {
        for part in [&whole[cut..], &whole[..cut]] {
            assert_eq!(fixes_of(decode(&[part, &three_epochs()].concat())).len(), 3, "{cut}");
        }
    }
}

#[test]
fn any_flipped_bit_costs_only_its_frame() {
    for frame in [pvt(&[]), nmea(&[&gga("120000")])] {
        for bit in 0..8 * frame.len() {
            let mut bytes = [frame.clone(), three_epochs()].concat();
            bytes[bit / 8] ^= 1 << (bit % 8);
            let fixes = fixes_of(decode(&bytes));
            assert_eq!(
                fixes.iter().filter(|fix| fix.epoch.time_of_day_ns > 43_200 * SECOND).count(),
                3
            );
            assert!(fixes.iter().all(|fix| fix.lat_deg == 51.5), "bit {bit}");
        }
    }
}

#[test]
fn a_damaged_ubx_length_does_not_hold_up_what_follows() {
    let mut damaged = pvt(&[]);
    damaged[5] = 0x08;
    for (next, frames) in [(three_epochs(), 3), (pvt(&[]).repeat(3), 3)] {
        let mut driver = Gnss::default();
        push(&mut driver, &[&damaged[..], &next].concat());
        assert_eq!((driver.counts().frames, driver.counts().bad_frames), (frames, 1));
    }
    assert_eq!(fixes_of(decode(&[damaged, nmea(&[&gga("120001")])].concat())).len(), 1);
}

#[test]
fn text_inside_a_ubx_frame_is_payload() {
    let payload = [b"$GP\r\n$\n", &nmea(&[&gga("110000")])[..]].concat();
    let mut driver = Gnss::default();
    let decoded = push(&mut driver, &[wrapped(0x35, &payload), three_epochs()].concat());
    assert_eq!(fixes_of([decoded, flush(&mut driver)].concat()).len(), 3);
    assert_eq!(driver.counts(), Counts { frames: 4, bad_frames: 0, skipped_bytes: 0 });
}

#[test]
fn flush_keeps_half_a_frame_and_restart_drops_it() {
    for frame in [pvt(&[]), nmea(&[&gga("120000")])] {
        for (restart, fixes) in [(false, 1), (true, 0)] {
            let mut driver = Gnss::default();
            push(&mut driver, &frame[..30]);
            flush(&mut driver);
            if restart {
                driver.restart();
            }
            push(&mut driver, &frame[30..]);
            assert_eq!(flush(&mut driver).len(), fixes);
        }
    }
}
