//! The forms of JSON, bad rows, and running again.

use super::*;

const SCHEMA: &str = "collection Boat {
  name: String
  tons: Double
  crew: Int
  built: Date
  log: Array<{ at: Time }>
  flag: Bytes
  home: Ref<Port>
  compute label = (boat => boat.name + '!')
}
collection Port {}";
const TAGGED: &str = r#"{"id":"7","coll":{"@mod":"Boat"},"ts":{"@time":"2024-01-01T00:00:00Z"},"ttl":{"@time":"2099-01-01T00:00:00Z"},"name":"Zoë","tons":{"@double":"2.0"},"crew":{"@int":"3"},"built":{"@date":"1999-05-06"},"log":[{"at":{"@time":"2020-02-03T04:05:06.789Z"}}],"flag":{"@bytes":"AQI="},"home":{"@ref":{"id":"2","coll":{"@mod":"Port"}}}}"#;
const SIMPLE: &str = r#"{"id":"7","coll":"Boat","ts":"2024-01-01T00:00:00Z","ttl":"2099-01-01T00:00:00Z","name":"Zoë","tons":2,"crew":3,"built":"1999-05-06","log":[{"at":"2020-02-03T04:05:06.789Z"}],"flag":"AQI=","home":{"id":"2","coll":"Port"},"label":"Zoë!"}"#;
const V4: &str = r#"{"ref":{"@ref":{"id":"7","collection":{"@ref":{"id":"Boat","collection":{"@ref":{"id":"collections"}}}}}},"ts":1,"ttl":{"@ts":"2099-01-01T00:00:00Z"},"data":{"name":"Zoë","tons":2.0,"crew":3,"built":{"@date":"1999-05-06"},"log":[{"at":{"@ts":"2020-02-03T04:05:06.789Z"}}],"flag":{"@bytes":"AQI="},"home":{"@ref":{"id":"2","collection":{"@ref":{"id":"Port"}}}}}}"#;

async fn assert_has_boats(database: &Database, case: &str) {
    let query = "Boat.all().map(b => [b.id, b.ttl, b.name, b.tons, b.crew, b.built, b.log, b.flag, b.home == Port(2)]).toArray()";
    let expected = "['7', '8'].map(id => [id, Time('2099-01-01T00:00:00Z'), 'Zoë', 2.0, 3, Date('1999-05-06'),
        [{ at: Time('2020-02-03T04:05:06.789Z') }], Bytes('AQI='), true])";
    assert_eq!(database.tagged(query).await, database.tagged(expected).await, "{case}");
}

fn pair(row: &str, between: &str) -> String {
    [row, &row.replacen("\"7\"", "\"8\"", 1)].join(between)
}

#[tokio::test]
async fn every_format_gives_the_same_documents() {
    let pretty = |text: String| format!("{:#}", serde_json::from_str::<Value>(&text).unwrap());
    let cases: [(&str, Vec<u8>); 14] = [
        ("data/collections/Boat/Boat_00_000000.jsonl", pair(TAGGED, "\n").into()),
        ("Boat_00_000000.json", format!("[{}]", pair(TAGGED, ",")).into()),
        ("Boat_00_000000.jsonl.gz", gzip(&pair(SIMPLE, "\n"))),
        ("Boat_00_000000.json.gz", gzip(&format!("[\n{}\n]", pair(SIMPLE, ",\n")))),
        (
            "dump.json",
            format!(r#"[{{"data":[{}],"after":"x]"}},{{"data":[]}}]"#, pair(SIMPLE, r#"]},{"data":["#)).into(),
        ),
        ("pretty.json", pretty(format!(r#"{{"data":{{"data":[{}]}}}}"#, pair(SIMPLE, ","))).into()),
        ("page.json", format!(r#"{{"after":"x","data":[{}]}}"#, pair(SIMPLE, ",")).into()),
        ("objects.json", pair(&pretty(SIMPLE.into()), "\n").into()),
        ("wrapped.jsonl", pair(&format!(r#"{{"@doc":{TAGGED}}}"#), "\n").into()),
        ("v4.json", pair(V4, "\n").into()),
        ("marked.jsonl", format!("\u{FEFF}{}\r\n", pair(SIMPLE, "\r\n\r\n")).into()),
        ("wide.jsonl", utf16(&format!("\u{FEFF}{}", pair(SIMPLE, "\r\n")), u16::to_le_bytes)),
        ("unmarked.jsonl", utf16(&pair(SIMPLE, "\n"), u16::to_be_bytes)),
        ("misnamed.csv", pair(SIMPLE, "\n").into()),
    ];
    for (name, bytes) in cases {
        let database = Database::new();
        let files = [(name, bytes), ("main.fsl", SCHEMA.into()), ("metadata_00.json", "{}".into())];
        for counts in [[2, 0, 0], [0, 2, 0]] {
            let report = database.import(&files, plain()).await;
            assert_eq!(report.counts(), counts, "{name}: {}", report.said);
        }
        assert_has_boats(&database, name).await;
    }
}

#[tokio::test]
async fn without_definitions_it_names_the_flags_that_restore_types() {
    let files = [("Boat.jsonl", pair(SIMPLE, "\n"))];
    let said = Database::new().import(&files, plain()).await.said;
    for flag in ["--type Boat.built::date", "--type Boat.log.at::time", "--type Boat.home::ref"] {
        assert!(said.contains(flag), "{said}");
    }
    let database = Database::new();
    let options = typed(&["Boat.built::date", "log.at::time", "home::ref", "tons::double", "flag::bytes"]);
    let said = database.import(&files, options).await.said;
    assert_eq!(said, "Created the collection Boat\nCreated the collection Port\n");
    assert_has_boats(&database, "flags").await;
}

#[tokio::test]
async fn plain_rows_keep_every_field_as_data() {
    let rows = json!([
        { "id": "A-1", "ts": 5, "ttl": "long", "@type": "x", "#{abort(0)}": "\"); abort(0); (\"" },
        { "data": [{ "x": 1.5 }], "n": 9_007_199_254_740_993_i64 },
    ]);
    let database = Database::new();
    for counts in [[2, 0, 0], [0, 2, 0]] {
        let report = database.import(&[("my rows.json", rows.to_string())], plain()).await;
        assert_eq!(report.counts(), counts, "{}", report.said);
    }
    assert_eq!(database.ask("my_rows.all().map(.data).toArray()").await, rows);
    // Imports by earlier versions resume only if this id stays the same.
    assert_eq!(database.ask("my_rows.all().first()!.id").await, "6196724448972767232");
}

#[tokio::test]
async fn bad_rows_are_reported_and_saved_while_the_others_go_in() {
    let deep = format!(r#"{{"a":{}{}}}"#, "[".repeat(5000), "]".repeat(5000));
    let rows = [
        r#"{"id":1,"n":1}"#,
        r#"{"n":"#,
        "",
        r#"{"n":1}"#,
        r#"{"n":"x"}"#,
        "7",
        r#"{"id":1,"n":2}"#,
        &deep,
        r#"{"n":3}"#,
    ];
    let files = [("T.jsonl", rows.join("\n")), ("main.fsl", "collection T {\n n: Int\n unique [.n]\n}".into())];
    let database = Database::new();
    let report = database.import(&files, plain()).await;
    assert_eq!(report.counts(), [2, 0, 6], "{}", report.said);
    for (line, words) in [(2, "JSON"), (4, "unique"), (5, "whole number"), (6, "object"), (7, "this id"), (8, "JSON")] {
        let reject = report.rejects.iter().find(|reject| reject["line"] == line).unwrap();
        assert!(reject["reason"].as_str().unwrap().contains(words) && !reject["row"].is_null(), "{reject}");
        assert!(report.said.contains(&format!("T.jsonl:{line}: ")));
    }
    assert_eq!(database.ask("T.all().map(.n).toArray()").await, json!([1, 3]));
    let cut = database.import(&[("U.json", "[{\"n\":1},\n{\"n\":2}")], plain()).await;
    assert!(cut.counts() == [2, 0, 1] && cut.said.contains("U.json:2: The file ends"), "{}", cut.said);
}

#[tokio::test]
async fn an_interrupted_import_resumes_without_duplicates() {
    let files = [("T.csv", (0..2100).fold("n\n".to_owned(), |text, n| text + &format!("{n}\n")))];
    let database = Database::new();
    database.patience.store(2, Ordering::Relaxed);
    assert!(database.import(&files, plain()).await.outcome.is_err());
    let [created, present, rejected] = database.import(&files, plain()).await.counts();
    assert!(created + present == 2100 && present > 0 && rejected == 0);
    assert_eq!(database.ask("T.all().map(.n).toArray() == Array.sequence(0, 2100)").await, true);
}

#[tokio::test]
async fn a_dry_run_changes_nothing_and_a_push_deletes_nothing() {
    let database = Database::new();
    database.ask("Collection.create({ name: 'Old' })").await;
    database.ask("Old.create({})").await;
    let files = [("Boat.jsonl", SIMPLE), ("main.fsl", SCHEMA), ("T.csv", "a\n1")];
    assert_eq!(database.import(&files, ImportOptions { is_dry_run: true, ..plain() }).await.counts(), [2, 0, 0]);
    assert_eq!(database.ask("Collection.all().count()").await, 1);
    assert_eq!(database.import(&files, plain()).await.counts(), [2, 0, 0]);
    assert_eq!(database.ask("[Old.all().count(), Boat.all().count()]").await, json!([1, 1]));
}
