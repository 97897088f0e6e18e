//! The byte sample: exact while it is small, and close once it has been thinned.

use bytes::Bytes;
use dunlin_kv::KeyRange;
use dunlin_store::{Effect, Measure, Table, Update};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{Fixture, assign, catch_up, everything, rows, time, update};

#[test]
fn a_small_store_is_measured_exactly() {
    let store = Fixture::memory().store();
    store.apply(update(1, &[("a", Some("123456789")), ("b", Some("123")), ("c", Some("123"))])).unwrap();
    store.apply(update(2, &[("b", Some("lost")), ("b", None), ("c", Some(""))])).unwrap();
    let measure = |start, end| store.view().unwrap().measure(&KeyRange::new(start, end)).unwrap();
    assert_eq!(measure("", "z"), Measure { bytes: 20, middle: Some("b".into()) });
    assert_eq!(measure("b", "z"), Measure { bytes: 10, middle: Some("c".into()) });
    assert_eq!(measure("aa", "c"), Measure { bytes: 5, middle: None });
    assert_eq!(measure("z", "a"), Measure::default());
}

#[test]
fn long_keys_count_under_their_first_bytes_and_are_freed_one_by_one() {
    let store = Fixture::memory().store();
    let [first, second] = ["a", "b"].map(|tail| "k".repeat(299) + tail);
    store.apply(update(1, &[(&first, Some("")), (&second, Some("1"))])).unwrap();
    assert_eq!(store.view().unwrap().measure(&everything()), Ok(Measure { bytes: 601, middle: None }));
    assign(&store, &[KeyRange::new("", second)]);
    while store.free_some().unwrap() {}
    assert_eq!(store.view().unwrap().measure(&everything()).unwrap().bytes, 300);
}

#[test]
fn a_large_store_is_measured_closely_by_a_bounded_sample() {
    let (fixture, mut random) = (Fixture::memory(), StdRng::seed_from_u64(0));
    let sample_rows = || rows(&*fixture.engine().snapshot(), Table::Meta).iter().filter(|row| row.0[0] == b's').count();
    let (mut store, mut sizes) = (fixture.store(), Vec::new());
    for micros in 1..=60 {
        let mut writes = Vec::new();
        for number in 0..1_000_u16 {
            let key = Bytes::from([[random.random_range(0..200), 1], number.to_be_bytes()].concat());
            // Values are larger towards the end of the keys, and a few are far above the threshold.
            let length = if random.random_bool(0.002) { 5_000 } else { random.random_range(0..=usize::from(key[0])) };
            sizes.push((key.clone(), (key.len() + length) as f64));
            writes.push((key, Some(vec![0; length].into())));
        }
        store
            .apply(Update {
                effects: vec![Effect { time: time(micros), writes, amendments: vec![] }],
                ..update(micros, &[])
            })
            .unwrap();
        if micros % 25 == 0 {
            store = fixture.open();
        }
    }
    (61..130).for_each(|micros| store.apply(update(micros, &[])).unwrap());
    assert!((7_500..=16_000).contains(&sample_rows()));

    let view = store.view().unwrap();
    let exact =
        |range: &KeyRange| sizes.iter().filter(|(key, _)| range.contains(key)).map(|(_, size)| size).sum::<f64>();
    for (start, end, tolerance) in [(0, 200, 0.03), (0, 100, 0.06), (150, 170, 0.1)] {
        let range = KeyRange::new(vec![start], vec![end]);
        let Measure { bytes, middle } = view.measure(&range).unwrap();
        let left = KeyRange::new(range.start.clone(), middle.unwrap());
        assert!((bytes as f64 / exact(&range) - 1.0).abs() < tolerance, "{start}..{end}");
        assert!((exact(&left) / exact(&range) - 0.5).abs() < tolerance, "{start}..{end}");
    }

    let copy = Fixture::memory().open();
    copy.apply(update(129, &[])).unwrap();
    assign(&copy, &[KeyRange::everything()]);
    catch_up(&view, &copy, usize::MAX);
    assert_eq!(copy.view().unwrap().measure(&everything()), view.measure(&everything()));

    assign(&store, &[]);
    while store.free_some().unwrap() {}
    assert_eq!(sample_rows(), 0);
}
