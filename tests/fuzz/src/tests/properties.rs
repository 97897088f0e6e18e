//! What is printed reads back, where that takes a whole database.

use dunlin_v10::Format;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use serde_json::{Map, Value, json};

use crate::database::SAMPLE;
use crate::fql::schema_round_trip;

/// A value in the tagged format, less three things that do not read back from Fauna's decorated format either: a
/// string of several lines, which is shown as a heredoc; a negative zero; and a bare name with a letter outside ASCII.
fn tagged_value() -> impl Strategy<Value = Value> {
    let text = || {
        prop_oneof!["[^\n]{0,6}", "[#{}\"'\\\\@a\r\0é]{0,4}", select(vec!["if", "null", "let"]).prop_map(String::from)]
    };
    let long = any::<i64>().prop_filter("an Int", |number| i32::try_from(*number).is_err());
    let day = (1..=9999, 1..=12, 1..=28).prop_map(|(year, month, day)| format!("{year:04}-{month:02}-{day:02}"));
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(Value::from),
        text().prop_map(Value::from),
        prop_oneof![any::<i32>(), Just(i32::MIN)].prop_map(|number| json!({ "@int": number.to_string() })),
        prop_oneof![long, Just(i64::MIN)].prop_map(|number| json!({ "@long": number.to_string() })),
        any::<f64>().prop_map(|number| json!({ "@double": format!("{:e}", number + 0.0) })),
        select(vec!["NaN", "Infinity", "-Infinity"]).prop_map(|name| json!({ "@double": name })),
        day.clone().prop_map(|day| json!({ "@date": day })),
        (day, 0..1_000_000_000).prop_map(|(day, nanos)| json!({ "@time": format!("{day}T23:59:58.{nanos:09}Z") })),
        "([A-Za-z0-9+/]{4}){0,3}".prop_map(|base64| json!({ "@bytes": base64 })),
        select(vec!["Boat", "Math"]).prop_map(|name| json!({ "@mod": name })),
        (10..i64::MAX).prop_map(|id| json!({ "@ref": { "id": id.to_string(), "coll": { "@mod": "Crew" } } })),
    ];
    leaf.prop_recursive(3, 16, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text().prop_filter("a bare name", |name| is_shown_whole(name)), inner), 0..4)
                .prop_map(|fields| json!({ "@object": Map::from_iter(fields) })),
        ]
    })
}

fn is_shown_whole(name: &str) -> bool {
    name.is_ascii() || name.contains(|it: char| it != '_' && !it.is_alphanumeric())
}

fn field_type() -> impl Strategy<Value = String> {
    let leaves = vec!["Int", "String", "Time", "Boolean", "Ref<Crew>", "'a \"b\"'", "7", "true"];
    let forms =
        ["Array<@>", "[@, @]", "{ k: @, 'a b': @ }", "{ *: @ }", "{ k: Int = 1 + 2, j: @ }", "(@) | Date", "(@)?"];
    select(leaves).prop_map(String::from).prop_recursive(3, 8, 2, move |inner| {
        let form = select(forms.to_vec());
        (form, inner).prop_map(|(form, part)| form.replace('@', &part.replace(" = 1 + 2", "")))
    })
}

fn schema() -> impl Strategy<Value = String> {
    let members = vec![
        "words: String = \"#{1}\\n\"",
        "compute size: Number = (doc => {\n  let a = 1 // one\n  a + 1\n})",
        "compute short = (.tags)",
        "index byTag { terms [mva(.tags), .a['b c'][0]]; values [desc(.x), asc(mva(.y))] }",
        "index 'byNothing' { values [.id] }",
        "unique [.name, mva(.tags)]",
        "check sound (.name != '}')",
        "history_days 3",
        "ttl_days 9",
        "document_ttls true",
    ];
    let items = vec![
        "@role(server) @alias(sum) function total(a: Number, ...b: Number): Number { b.fold(a, (x, y) => x + y) }",
        "function lines() {\n  <<-END\n    a\n      b\n  END\n}",
        "function typed(f: (Int) => String, g: { a: Int?, *: Any }): [String, Any] { [f(1), g] }",
        "role mate {\n membership Crew { predicate (.on == true) }\n privileges Crew { read; write { predicate ((a, b) => a == b) } }\n}",
        "role 'idle_hand' {}",
        "access provider Port {\n issuer 'https://port.example'\n jwks_uri 'https://port.example/k'\n role guest { predicate (jwt => true) }\n}",
    ];
    let (members, items) = (subsequence(members, 0..6).prop_shuffle(), subsequence(items, 0..4).prop_shuffle());
    (field_type(), members, items).prop_map(|(field, members, items)| {
        let boat = format!("@alias(Ship)\ncollection Boat {{\nfield: {field}\n*: Any\n{}\n}}", members.join("\n"));
        format!("collection Crew {{}}\nrole guest {{}}\n{boat}\n{}", items.join("\n"))
    })
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_value_reads_back_from_the_tagged_and_decorated_formats(value in tagged_value()) {
        let show = |query: &str, value: &Value, format| SAMPLE.database.attempt(query, json!({ "x": value }), format);
        let tagged = show("x", &value, Format::Tagged).unwrap();
        let decorated = show("x", &value, Format::Decorated).unwrap();
        prop_assert_eq!(show(decorated.as_str().unwrap(), &Value::Null, Format::Tagged), Ok(tagged.clone()));
        // A missing document is sent with fields that tell why, which a request may have too.
        prop_assert_eq!(show("x", &tagged, Format::Tagged), Ok(tagged));
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_schema_prints_as_files_that_define_it(file in schema()) {
        prop_assert!(schema_round_trip(file.as_bytes()), "{:?}", crate::database::Database::empty().push(file.as_bytes()));
    }
}
