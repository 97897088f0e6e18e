use std::cmp::Ordering;

use dunlin_kv::Timestamp;
use icu_collator::CollatorBorrowed;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::key::Purpose;
use super::layout::{self, Group};
use super::record::{self, Header};
use super::value::{Reader, normalize};
use super::*;
use crate::{CollectionId, DatabaseId, Date, Object, Reference, Time, V4Lambda, Value};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn key(value: &Value, purpose: Purpose) -> Writer {
    let mut writer = Writer::default();
    writer.component(value, purpose);
    writer
}

fn object<const N: usize>(fields: [(&str, Value); N]) -> Value {
    Object::from_iter(fields).into()
}

fn samples() -> Vec<Value> {
    let texts = ["", "a\0b", "Ab", "é", "e\u{301}", "ß", "10", "_", "Ж", "日本", "한", "😀"].map(Value::from);
    let others = [
        Value::Null,
        false.into(),
        true.into(),
        7.into(),
        (-300).into(),
        i64::MAX.into(),
        2.5.into(),
        f64::NAN.into(),
        vec![0_u8, 255].into(),
        Time::parse("2031-05-06T07:08:09.123456789Z").into(),
        Value::TransactionTime,
        Date::parse("1969-12-31").into(),
        Value::Uuid(1),
        Reference::new(CollectionId(1024), 9).into(),
        vec![Value::Int(1), Value::Null].into(),
        object([("b", 1.into()), ("a", true.into())]),
    ];
    let lambda = Value::runtime(V4Lambda { api_version: "4".into(), json: "{}".into() });
    let v4 = [lambda, Value::micros(Timestamp::PENDING), (1_i64 << 40).into(), 4_294_967_296.5.into()];
    others.into_iter().chain(texts).chain(v4).collect()
}

/// Stored data depends on these bytes. If this fails, the change needs a new format version, not a new golden file.
#[test]
fn formats_match_their_golden_bytes() {
    let mut lines = Vec::new();
    for value in samples() {
        let mut stored = Writer::default();
        stored.value(&value).unwrap();
        lines.push(format!("{value:?}"));
        lines.push(format!("  stored     {}", hex(&stored.bytes)));
        lines.push(format!("  term       {}", hex(&key(&value, Purpose::Term).bytes)));
        lines.push(format!("  ascending  {}", hex(&key(&value, Purpose::Ascending).bytes)));
    }
    let (group, time) = (Group(DatabaseId(5), CollectionId(1024)), Timestamp::from_micros(0x0102));
    let header = Header {
        created: Some(Timestamp::PENDING),
        ttl: Some(time.into()),
        migration: Some(time),
        ..Header::default()
    };
    let records: [(&str, &[u8]); 17] = [
        ("record", &record::encode(header, &object([("a", 1.into())])).unwrap().fill(time)),
        ("document key", &group.document(9)),
        ("index prefix", &group.index(3).bytes),
        ("change key", &group.change(9).fill(time)),
        ("database key", &layout::database_record(group.0)),
        ("schema key", &layout::schema_record(group.0)),
        ("dropped key", &upkeep::dropped_at(Timestamp::PENDING, &group.everything()).fill(time)),
        ("blob key", &layout::schema_blob(group.0, "a")),
        ("builds", &layout::builds(group.0)),
        ("held", &layout::held(group.0)),
        ("name uses", &layout::name_uses(group.0, "a")),
        ("build jobs", &layout::build_jobs()),
        ("moved key", &layout::moved_key(group.0, 9)),
        ("no data", &record::encode(Header { lacks_data: true, ..Header::default() }, &object([])).unwrap().bytes),
        ("valid time", &record::encode(Header { valid: Some(time), ..Header::default() }, &object([])).unwrap().bytes),
        ("rewrite key", &group.rewrite(9, time)),
        ("rewrite note", &group.logged_rewrite(9, time).fill(time.next())),
    ];
    lines.extend(records.map(|(name, bytes)| format!("{name:12} {}", hex(bytes))));
    let actual = lines.join("\n") + "\n";
    assert!(actual == include_str!("golden.txt"), "the formats are now:\n{actual}");
}

#[test]
fn keys_follow_faunas_index_order() {
    let beyond_doubles = 1_i64 << 53;
    let ascending: Vec<Value> = vec![
        f64::NEG_INFINITY.into(),
        i64::MIN.into(),
        (i64::MIN + 1).into(),
        (-1).into(),
        (-0.5).into(),
        (-0.0).into(),
        0.into(),
        4_294_967_295.5.into(),
        (1_i64 << 32).into(),
        4_294_967_296.25.into(),
        (beyond_doubles as f64).into(),
        (beyond_doubles + 1).into(),
        ((beyond_doubles + 2) as f64).into(),
        ((1_i64 << 62) - 1).into(),
        Value::micros(Timestamp::PENDING),
        (1_i64 << 62).into(),
        i64::MAX.into(),
        (i64::MAX as f64).into(),
        f64::INFINITY.into(),
        (-f64::NAN).into(),
        vec![0_u8].into(),
        "".into(),
        "_".into(),
        "10".into(),
        "9".into(),
        "a".into(),
        "A".into(),
        "á".into(),
        "ab".into(),
        "B".into(),
        Vec::<Value>::new().into(),
        vec![Value::Null].into(),
        object([]),
        Reference::new(CollectionId(1025), 1).into(),
        Reference::new(CollectionId(1024), 2).into(),
        Time::parse("-999999999-01-01T00:00Z").into(),
        Time::EPOCH.into(),
        Value::TransactionTime,
        Time::from_nanos(i128::from(i64::MAX) * 1000).into(),
        Date::from_days(-1).into(),
        Value::Uuid(0),
        false.into(),
        true.into(),
        Value::Null,
    ];
    for pair in ascending.windows(2) {
        assert!(key(&pair[0], Purpose::Ascending).bytes < key(&pair[1], Purpose::Ascending).bytes, "{pair:?}");
    }
}

fn any_value() -> impl Strategy<Value = Value> {
    let near_limit = (-3..3_i64, 30..63_u32, any::<bool>())
        .prop_map(|(offset, power, is_negative)| ((1 << power) + offset) * if is_negative { -1 } else { 1 });
    let integer = prop_oneof![-3..3_i64, any::<i64>(), near_limit];
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        integer.clone().prop_map(Value::integer),
        integer.prop_map(|number| Value::Double(number as f64)),
        any::<u64>().prop_map(|bits| Value::Double(f64::from_bits(bits))),
        "[aAáb\\x00\u{301} ]{0,4}".prop_map(Value::from),
        "\\PC{0,200}".prop_map(Value::from),
        prop::collection::vec(prop_oneof![Just(0_u8), Just(1), Just(255)], 0..4).prop_map(Value::from),
        (any::<i64>(), 0..12_u32)
            .prop_map(|(nanos, scale)| Time::from_nanos(i128::from(nanos) * 3_i128.pow(scale)).into()),
        any::<i32>().prop_map(|days| Date::from_days(days.into()).into()),
        any::<u128>().prop_map(Value::Uuid),
        (1024..1026_u32, -1..3_i64).prop_map(|(collection, id)| Reference::new(CollectionId(collection), id).into()),
    ];
    let value = leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec(("[ab]", inner), 0..3).prop_map(|fields| Object::from_iter(fields).into()),
        ]
    });
    value.prop_map(|value| without_null_fields(&value))
}

fn without_null_fields(value: &Value) -> Value {
    match value {
        Value::Array(elements) => elements.iter().map(without_null_fields).collect(),
        Value::Object(object) => {
            let fields = object.iter().filter(|(_, value)| !value.is_null());
            Object::from_iter(fields.map(|(name, value)| (name.clone(), without_null_fields(value)))).into()
        }
        other => other.clone(),
    }
}

/// The index order, stated without any encoding.
fn index_order(left: &Value, right: &Value) -> Ordering {
    let flatten = |object: &Object| {
        let mut fields = object.entries().to_vec();
        fields.sort_by(|left, right| left.0.cmp(&right.0));
        Value::from_iter(fields.into_iter().flat_map(|(name, value)| [name.into(), value]))
    };
    match (left, right) {
        (Value::String(left), Value::String(right)) => {
            let collator = CollatorBorrowed::try_new(Default::default(), Default::default()).unwrap();
            collator.compare(left, right).then(left.cmp(right))
        }
        (Value::Array(left), Value::Array(right)) => {
            let mut pairs = left.iter().zip(right).map(|(left, right)| index_order(left, right));
            pairs.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
        }
        (Value::Object(left), Value::Object(right)) => index_order(&flatten(left), &flatten(right)),
        (Value::Long(whole), Value::Double(double)) if left == right => i128::from(*whole).cmp(&(*double as i128)),
        (Value::Double(_), Value::Long(_)) => index_order(right, left).reverse(),
        _ => left.total_order(right),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn key_order_is_value_order(values in prop::collection::vec(any_value(), 8)) {
        let keys = |purpose| Vec::from_iter(values.iter().map(|value| key(value, purpose).bytes));
        let (ascending, descending) = (keys(Purpose::Ascending), keys(Purpose::Descending));
        for (left, right) in (0..8).flat_map(|left| (0..8).map(move |right| (left, right))) {
            let expected = index_order(&values[left], &values[right]);
            prop_assert_eq!(ascending[left].cmp(&ascending[right]), expected);
            prop_assert_eq!(descending[right].cmp(&descending[left]), expected);
            prop_assert!(expected.is_eq() || !ascending[left].starts_with(&ascending[right]));
        }
    }

    #[test]
    fn one_term_is_no_prefix_of_another(left in any_value(), right in any_value()) {
        let matches = key(&left, Purpose::Term).bytes.starts_with(&key(&right, Purpose::Term).bytes);
        prop_assert!(!matches || left == right);
    }

    #[test]
    fn values_read_back_whole_and_by_field(first in any_value(), second in any_value()) {
        prop_assert_eq!(format!("{:?}", normalize(&first).unwrap()), format!("{first:?}"));
        let mut writer = Writer::default();
        writer.value(&object([("first", first), ("second", second.clone())])).unwrap();
        prop_assert_eq!(Reader(&writer.bytes).field("second").unwrap().unwrap_or_default(), second);
        prop_assert_eq!(Reader(&writer.bytes).field("third"), Some(None));
    }

    #[test]
    fn a_truncated_record_is_an_error(value in any_value(), cut in any::<prop::sample::Index>()) {
        let bytes = record::encode(Header::default(), &value).unwrap().bytes;
        prop_assert!(record::decode(&bytes[..cut.index(bytes.len())]).is_err());
    }

    #[test]
    fn a_filled_placeholder_is_the_key_of_its_time(micros in 0..i64::MAX) {
        let time = Timestamp::from_micros(micros);
        for purpose in [Purpose::Term, Purpose::Ascending, Purpose::Descending] {
            let key = |value: Value| key(&vec![value].into(), purpose).finish().fill(time);
            prop_assert_eq!(key(Value::TransactionTime), key(time.into()));
            if (1 << 32..1 << 62).contains(&micros) {
                prop_assert_eq!(key(Value::micros(Timestamp::PENDING)), key(micros.into()));
            }
        }
    }
}
