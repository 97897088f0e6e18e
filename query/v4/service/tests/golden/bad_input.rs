//! Queries that are built to be deep or large get an answer or an error, and do no harm.

use serde_json::json;

use crate::session::Session;

#[tokio::test]
async fn deep_queries_do_not_overflow_the_stack() {
    let session = Session::new();
    let nested =
        |open: &str, core: &str, close: &str, depth| [&open.repeat(depth), core, &close.repeat(depth)].concat();
    let cases = [
        (nested("[", "1", "]", 990), None),
        (nested(r#"{"abs":"#, "1", "}", 990), None),
        (nested(r#"{"object":{"a":"#, r#"{"now":null}"#, "}}", 490), None),
        (nested(r#"{"@query":{"lambda":"_","expr":"#, "1", "}}", 490), None),
        (format!(r#"{{"count":{}}}"#, nested(r#"{"distinct":"#, r#"{"collections":null}"#, "}", 990)), None),
        (nested(r#"{"@ref":"#, r#"{"id":"keys"}"#, "}", 990), None),
        (nested("[", "1", "]", 100_000), Some("invalid expression")),
        (nested(r#"{"collection":[1],"map":{"lambda":"x","expr":"#, "1", "}}", 201), Some("stack overflow")),
    ];
    for (query, code) in cases {
        assert_eq!(session.send(query.clone()).await.error_code, code, "{}", &query[..40]);
    }
}

#[tokio::test]
async fn values_that_grow_in_a_loop_are_bounded() {
    let session = Session::new();
    let steps = [
        ("[]", "[all]"),
        ("[]", "[all, all]"),
        ("Collections()", "Union(all, all)"),
        ("Collections()", "Reverse(all)"),
        ("Collections()", "Filter(Collections(), _ => IsEmpty(all))"),
        ("null", "Map(Paginate(Collections()), _ => all)"),
        ("null", "Paginate(Collections(), { after: [all, all] })"),
        ("Space(1000000)", "Let({ twin: all }, Query(_ => [all, Var('twin')]))"),
    ];
    session.ask("CreateCollection({ name: 'Item' })").await;
    for (initial, step) in steps {
        let query = format!("Reduce((all, _) => {step}, {initial}, {:?})", [0; 1100]);
        let reply = session.send(dunlin_v4_notation::translate(&query).unwrap()[0].wire.to_string()).await;
        assert!(String::from_utf8(reply.body).unwrap().contains("Value too large"), "{step}");
    }
}

/// If these were copied whole each time, the query would need a thousand times its timeout.
#[tokio::test]
async fn a_value_that_shares_its_parts_costs_only_what_it_holds() {
    let session = Session::new();
    session.ask("CreateFunction({ name: 'ignore', body: Query(_ => 1) })").await;
    let huge = format!("Reduce((all, _) => [all, {{ all: all }}], Collections(), {:?})", [0; 20]);
    let run = |step: &str| format!("Let({{ huge: {huge} }}, Distinct(Map({:?}, _ => {step})))", [0; 1000]);
    for (step, result) in [
        ("Call('ignore', Var('huge'))", json!(1)),
        ("LT([1, Var('huge')], [2, Var('huge')])", json!(true)),
        ("GT(Var('huge'), 'text')", json!(true)),
    ] {
        assert_eq!(session.ask(&run(step)).await.0, json!([result]), "{step}");
    }
    let query = dunlin_v4_notation::translate(&run("ContainsValue(Var('huge'), Reverse(Collections()))")).unwrap();
    let reply = session.send(query[0].wire.to_string()).await;
    assert!(String::from_utf8(reply.body).unwrap().contains("a cursor may have 64000 parts"));
}

#[tokio::test]
async fn large_values_are_ordered_as_small_ones_are() {
    let session = Session::new();
    let values = "[null, 1, 1.5, 'a', 'B', [], [1], [1, 0], ['a'], {}, { a: null }, { a: 1 }, { B: 1, a: 1 }, { B: 2 }, \
                  [{ b: [] }], Collections(), Epoch(0, 'second'), true]";
    let order = |padding: usize| {
        let pair = "[left, 0, Var('padding')], [right, 1]";
        let all = format!("Map({values}, left => Map({values}, right => LT({pair})))");
        format!("Let({{ padding: Repeat(Space(1000), {padding}) }}, {all})")
    };
    assert_eq!(session.ask(&order(66)).await.0, session.ask(&order(0)).await.0);
}
