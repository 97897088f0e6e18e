//! Taking on and giving up ranges: the cases that need exact timing, long histories or bad input.

use bytes::Bytes;
use dunlin_kv::{Direction, KEY_SPACE_END, KeyRange, ReadError, ScanLimit, Snapshot};
use dunlin_store::{Assignment, CopiedVersion, Digest, FillPage, FillRequest, Store, StoreError, Table, Update};

use crate::{Fixture, assign, catch_up, everything, rows, time, update};

on_every_engine!(a_long_history_is_freed_in_batches_and_refilled_as_one_span);

const LIMIT: ScanLimit = ScanLimit { entries: 100, bytes: usize::MAX };

/// A source, and a store that has just been assigned `a..z`, both at time 2.
fn source_and_target() -> (Store, Store) {
    let (source, target) = (Fixture::memory().store(), Fixture::memory().open());
    apply_to(&[&source, &target], update(1, &[("a", Some("1")), ("b", Some("1")), ("c", Some("1"))]));
    apply_to(&[&source, &target], update(2, &[("a", Some("2"))]));
    assign(&target, &[KeyRange::new("a", "z")]);
    (source, target)
}

fn apply_to(stores: &[&Store], update: Update) {
    stores.iter().for_each(|store| store.apply(update.clone()).unwrap());
}

fn next_page(source: &Store, target: &Store, max_bytes: usize) -> (FillRequest, FillPage) {
    let request = target.view().unwrap().next_fill().unwrap();
    let page = source.view().unwrap().serve_fill(&request, max_bytes).unwrap().unwrap();
    (request, page)
}

fn value(store: &Store, key: &str) -> Option<Bytes> {
    store.view().unwrap().get(key.as_bytes()).unwrap().map(|version| version.value)
}

#[test]
fn a_new_store_holds_nothing_and_an_assignment_follows_the_effects_of_its_update() {
    let fixture = Fixture::memory();
    let store = fixture.open();
    assert!(matches!(store.view().unwrap().get(b"a"), Err(ReadError::Unavailable(_))));
    let assignment = Some(Assignment { ranges: vec![KeyRange::new("a", "b")], is_first: false });
    store.apply(Update { assignment, ..update(1, &[("a", Some("early"))]) }).unwrap();
    store.apply(update(2, &[("aa", Some("kept")), ("b", Some("dropped"))])).unwrap();
    let keys: Vec<_> = rows(&*fixture.engine().snapshot(), Table::Current).into_iter().map(|row| row.0).collect();
    assert_eq!(keys, ["aa"]);
    assert!(matches!(store.view().unwrap().get(b"aa"), Err(ReadError::Unavailable(_))));
}

#[test]
fn neighbours_join_and_nothing_lies_past_the_key_space() {
    let store = Fixture::memory().open();
    let ranges = vec![KeyRange::new("a", "m"), KeyRange::new("m", everything().end)];
    store.apply(Update { assignment: Some(Assignment { ranges, is_first: true }), ..Update::default() }).unwrap();
    let view = store.view().unwrap();
    assert!(view.scan(&KeyRange::new("b", everything().end), Direction::Backward, LIMIT).unwrap().entries.is_empty());
    assert_eq!(view.get(KEY_SPACE_END), Ok(None));
    assert!(!view.holds(&everything()) && view.next_fill().is_none());
}

#[test]
fn a_late_page_neither_revives_nor_overwrites() {
    let (source, target) = source_and_target();
    let (request, page) = next_page(&source, &target, usize::MAX);
    apply_to(&[&source, &target], update(3, &[("a", Some("3")), ("b", None)]));
    target.fill(&request, page).unwrap();
    assert_eq!(["a", "b", "c"].map(|key| value(&target, key)), [Some("3".into()), None, Some("1".into())]);
    let digest = |store: &Store| store.view().unwrap().digest(&request.range, time(3)).unwrap();
    assert_eq!(Digest::from_bytes(digest(&target).to_bytes()), digest(&source));
}

#[test]
fn a_page_from_before_the_range_was_given_up_is_ignored() {
    let (source, target) = source_and_target();
    let (request, page) = next_page(&source, &target, usize::MAX);
    assign(&target, &[]);
    target.fill(&request, page.clone()).unwrap();
    apply_to(&[&source, &target], update(3, &[("b", Some("missed"))]));
    assign(&target, &[KeyRange::new("a", "z")]);
    while target.free_some().unwrap() {}
    target.fill(&request, page).unwrap();
    assert_eq!(target.view().unwrap().next_fill(), Some(FillRequest { until: time(3), ..request }));
}

#[test]
fn a_source_serves_only_what_it_can_vouch_for() {
    let (source, target) = source_and_target();
    let request = target.view().unwrap().next_fill().unwrap();
    let serve = |request: &FillRequest| source.view().unwrap().serve_fill(request, usize::MAX);
    assert_eq!(serve(&FillRequest { until: time(3), ..request.clone() }), Ok(None));
    assert!(serve(&FillRequest { range: KeyRange::new("z", "a"), ..request.clone() }).is_err());
    assign(&source, &[KeyRange::new("", "c")]);
    target.fill(&request, serve(&request).unwrap().unwrap()).unwrap();
    let view = target.view().unwrap();
    assert!(view.holds(&KeyRange::new("a", "c")) && !view.holds_key(b"c"));
    assert_eq!(serve(&view.next_fill().unwrap()), Ok(None));
}

#[test]
fn a_source_that_is_far_ahead_still_answers_in_bounded_pages() {
    let (source, target) = source_and_target();
    let later: Vec<_> = (3..1_500).map(|micros| update(micros, &[("a", Some("later"))])).collect();
    later.iter().for_each(|update| source.apply(update.clone()).unwrap());
    let (request, page) = next_page(&source, &target, usize::MAX);
    assert!(page.versions.is_empty() && page.resume_key == "a" && page.resume_below.is_some());
    target.fill(&request, page).unwrap();
    catch_up(&source.view().unwrap(), &target, usize::MAX);
    assert_eq!(value(&target, "a").unwrap(), "2");
    later.into_iter().for_each(|update| target.apply(update).unwrap());
    let digest = |store: &Store| store.view().unwrap().digest(&request.range, time(1_499)).unwrap();
    assert_eq!(digest(&target), digest(&source));
}

#[test]
fn a_malformed_page_is_refused_whole() {
    let (source, target) = source_and_target();
    let (request, good) = next_page(&source, &target, usize::MAX);
    let faults: [fn(&mut FillPage); 11] = [
        |page| page.versions.swap(2, 3),
        |page| page.versions[1].time = time(2),
        |page| page.versions[2].time = time(3),
        |page| page.versions[1].is_newest = true,
        |page| page.versions[2].is_newest = false,
        |page| page.versions.insert(0, CopiedVersion { key: "A".into(), ..page.versions[0].clone() }),
        |page| page.resume_key = "c".into(),
        |page| (page.resume_key, page.resume_below) = ("c".into(), Some(time(2))),
        |page| page.resume_key = "zz".into(),
        |page| page.resume_below = Some(time(1)),
        |page| *page = FillPage { resume_key: "a".into(), ..FillPage::default() },
    ];
    for (number, fault) in faults.into_iter().enumerate() {
        let mut page = good.clone();
        fault(&mut page);
        assert!(matches!(target.fill(&request, page), Err(StoreError::Invalid(_))), "fault {number}");
        assert_eq!(target.view().unwrap().next_fill().as_ref(), Some(&request));
    }
    target.fill(&request, good).unwrap();
    assert!(target.view().unwrap().holds(&request.range));
}

fn a_long_history_is_freed_in_batches_and_refilled_as_one_span(fixture: &Fixture) {
    let (source, store) = (Fixture::memory().store(), fixture.store());
    let commits = (1..=1_500).flat_map(|micros| update(micros, &[("a", Some("1")), ("b", Some("2"))]).effects);
    apply_to(&[&source, &store], Update { effects: commits.collect(), ..update(1_500, &[]) });
    assign(&store, &[]);
    assert!(store.free_some().unwrap());
    assign(&store, &[KeyRange::everything()]);
    store.sync().unwrap();
    drop(store);

    let store = fixture.open();
    for micros in [1_501, 1_502] {
        assert_eq!(store.view().unwrap().next_fill().map(|request| request.range.end), Some("a".into()));
        apply_to(&[&source, &store], update(micros, &[("a", Some("missed"))]));
        assert!(store.free_some().unwrap());
    }
    assert!(!store.free_some().unwrap());
    assert_eq!(store.view().unwrap().measure(&everything()).unwrap().bytes, 0);
    let (request, page) = next_page(&source, &store, usize::MAX);
    store.fill(&request, page).unwrap();
    assert_eq!(store.view().unwrap().next_fill().unwrap().range, KeyRange::new("a", KEY_SPACE_END));
    catch_up(&source.view().unwrap(), &store, usize::MAX);
    let digest = |store: &Store| store.view().unwrap().digest(&everything(), time(1_502)).unwrap();
    assert_eq!(digest(&store), digest(&source));
}
