//! Exports, and importing them again.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

async fn exported(database: &Database, is_csv: bool) -> Result<TempDir> {
    let folder = TempDir::new().unwrap();
    let options = ExportOptions { directory: folder.path().into(), is_csv, ..Default::default() };
    export(database, &options, &mut |_, _| {}).await.map(|_| folder)
}

/// A new database that has imported an export of `source`, twice.
async fn copy(source: &Database, is_csv: bool) -> Database {
    let (folder, target) = (exported(source, is_csv).await.unwrap(), Database::new());
    let first = target.import_folder(&folder, plain()).await;
    let second = target.import_folder(&folder, plain()).await;
    assert_eq!(second.counts(), [0, first.counts()[0], 0], "{}{}", first.said, second.said);
    target
}

fn object(values: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    let name = "id|ts|ttl|coll|data|label|@ref|@int|[a-c]|\\PC{0,4}";
    prop::collection::btree_map(name, values, 0..5).prop_map(|fields| json!({ "@object": fields }))
}

fn value() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<String>().prop_map(Value::from),
        "2024-01-0[1-9]|[\r\n\"\\\\#{}]{0,4}".prop_map(Value::from),
        any::<i32>().prop_map(|number| json!({ "@int": number.to_string() })),
        any::<i64>().prop_map(|number| json!({ "@long": number.to_string() })),
        any::<f64>().prop_map(|number| json!({ "@double": format!("{number:?}") })),
        "NaN|-?Infinity|-0\\.0|1\\.0".prop_map(|text| json!({ "@double": text })),
        "[0-9]{4}-0[1-9]-1[0-9]".prop_map(|text| json!({ "@date": text })),
        "[0-9]{4}-01-31T23:59:59\\.[0-9]{9}Z".prop_map(|text| json!({ "@time": text })),
        "([A-Za-z0-9+/]{4}){0,3}".prop_map(|text| json!({ "@bytes": text })),
        "(Plain|Computing):[0-9]".prop_map(|address| json!({ "@ref": address })),
    ];
    scalar.prop_recursive(3, 16, 4, |inner| {
        prop_oneof![prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from), object(inner)]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn export_then_import_gives_equal_data(rows in prop::collection::vec(object(value()), 0..20)) {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let source = Database::new();
            source.ask("Collection.create({ name: 'Plain' })
                Collection.create({ name: 'Computing', computed_fields: { label: { body: 'it => 1' } } })").await;
            let fill = "[Plain, Computing].forEach(target => rows.entries().forEach(row =>
                target.create({ id: row[0], ttl: if (row[0] % 2 == 0) Time('2099-01-01T00:00:00Z') }).updateData(row[1])))";
            source.ask_in(Format::Tagged, fill, json!({ "rows": rows })).await;
            let target = copy(&source, false).await;
            let all = "[Plain, Computing].map(source => source.all().map(it => [it.id, it.ttl, it.data]).toArray())";
            assert_eq!(without_times(target.tagged(all).await), without_times(source.tagged(all).await));
            assert_eq!(target.pull().await.unwrap(), source.pull().await.unwrap());
        });
    }
}

/// A reply shows the documents that references lead to, with the times when they were written.
fn without_times(mut value: Value) -> Value {
    if let Some(document) = value.get("@doc").filter(|document| document.is_object()) {
        let document = document.get("@object").unwrap_or(document);
        return json!([document["coll"], document["id"]]);
    }
    match &mut value {
        Value::Array(elements) => elements.iter_mut().for_each(|it| *it = without_times(it.take())),
        Value::Object(fields) => fields.values_mut().for_each(|it| *it = without_times(it.take())),
        _ => {}
    }
    value
}

#[tokio::test]
async fn passwords_survive() {
    let source = Database::new();
    source.ask("Collection.create({ name: 'User' })").await;
    source
        .ask("Credential.create({ id: 5, document: User.create({ id: 1 }), password: 'tide', data: { a: 1 } })")
        .await;
    let check = "let it = Credential.byDocument(User(1))!\n[it.id, it.data, it.verify('tide'), it.verify('ebb')]";
    assert_eq!(copy(&source, false).await.ask(check).await, json!(["5", { "a": 1 }, true, false]));
}

#[tokio::test]
async fn an_export_is_one_snapshot_whatever_is_written_meanwhile() {
    let source = Database::new();
    source.ask("Collection.create({ name: 'A' })\nCollection.create({ name: 'B', computed_fields: { c: { body: 'it => abort(0)' } } })").await;
    source.ask("Set.sequence(0, 100).forEach(id => [A.create({ id: id, n: 0 }), B.create({ id: id, n: 0 })])").await;
    let churn = "[A, B].forEach(all => {\nall.all().forEach(.update({ n: 1 }))\nall.all().last()!.delete()\n})";
    *source.meddling.lock().unwrap() = Some(churn);
    let sums = "[A, B].map(all => [all.all().count(), all.where(.n == 0).count()])";
    assert_eq!(copy(&source, false).await.ask(sums).await, json!([[100, 100], [100, 100]]));

    *source.meddling.lock().unwrap() = Some("A.definition.update({ history_days: 1 })");
    assert!(exported(&source, false).await.unwrap_err().0.contains("schema changed"));
}

#[tokio::test]
async fn no_cell_can_run_as_a_formula() {
    let source = Database::new();
    source.ask("Collection.create({ name: 'T' })").await;
    source
        .ask(r#"["=1+1", "+1", "-1+1", "@A1", " =1", "\t1", "'x"].forEach(text => T.create({ "=name": text, n: -1 }))"#)
        .await;
    let text = std::fs::read_to_string(exported(&source, true).await.unwrap().path().join("T.csv")).unwrap();
    let rows = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes()).into_records();
    let cells: Vec<_> = rows.map(|row| row.unwrap().iter().skip(3).collect::<Vec<_>>().join("|")).collect();
    assert_eq!(cells, ["'=name|n", "'=1+1|-1", "'+1|-1", "'-1+1|-1", "'@A1|-1", "' =1|-1", "'\t1|-1", "''x|-1"]);
    let all = "T.all().map(it => [it.id, it.data]).toArray()";
    assert_eq!(copy(&source, true).await.tagged(all).await, source.tagged(all).await);
}
