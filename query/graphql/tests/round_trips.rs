//! How often a request goes to storage, where each visit may be a round trip to another node.

use std::sync::Arc;

use dunlin_golden::CountedStorage;

use crate::session::Session;

const SCHEMA: &str = "
    type Pier { boats: [Boat] @relation }
    type Boat { pier: Pier  skipper: Skipper  races: [Race] @relation  notes: String }
    type Skipper { name: String }
    type Race { title: String }
    type Query { allPiers: [Pier] }";

const QUERY: &str = "{ allPiers { data { boats { data { skipper { name } races { data { title } } } } } } }";

/// Every document is readable, but only a predicate that reads it says so.
const ROLE: &str = "
    const read = resource => ({ resource: resource, actions: { read: Query(ref => IsObject(Get(ref))) } })
    CreateRole({ name: 'wary', privileges: Append(
        Map(Select('data', Paginate(Collections())), collection => read(collection)),
        Map(Select('data', Paginate(Indexes())), index => ({ resource: index, actions: { read: true } }))
    ) })";

/// The visits that [`QUERY`] makes as an admin and under predicates, with `width` piers of `width` boats each.
async fn visits(width: usize) -> [usize; 2] {
    let storage = Arc::new(CountedStorage::default());
    let mut session = Session::over(storage.clone());
    assert_eq!(session.import(SCHEMA.as_bytes(), "merge").await, "ok");
    let fill = format!(
        "Set.sequence(0, {width}).forEach(_ => {{ let pier = Pier.create({{}}); Set.sequence(0, {width}).forEach(_ => {{
            let boat = Boat.create({{ pier: pier, skipper: Skipper.create({{ name: 's' }}) }})
            boat_races.create({{ boatID: boat, raceID: Race.create({{ title: 'r' }}) }})
        }}) }})"
    );
    assert_eq!(session.v10(&fill).await.get("error"), None);
    assert_eq!(session.v4(ROLE).await.get("errors"), None);

    let mut visits = [0; 2];
    for (secret, visits) in ["root", "root:@role/wary"].into_iter().zip(&mut visits) {
        session.secret = secret.to_owned();
        let cost = async |query| {
            let before = storage.visits();
            (session.ask(query).await.to_string(), storage.visits() - before)
        };
        // The first request loads the schema, and the second finds it built.
        let (first, overhead) = (cost("{ __typename }").await.1, cost("{ __typename }").await.1);
        assert!(secret != "root" || overhead < first);
        let (reply, all) = cost(QUERY).await;
        assert_eq!(
            reply.matches(r#"{"skipper":{"name":"s"},"races":{"data":[{"title":"r"}]}}"#).count(),
            width * width
        );
        *visits = all - overhead;
    }
    visits
}

#[tokio::test]
async fn a_level_costs_the_same_however_many_rows_it_has() {
    // One visit for the index pages of a level and one for its documents; predicates also need the link documents.
    assert_eq!(visits(1).await, [6, 7]);
    assert_eq!(visits(20).await, [6, 7]);
}

#[tokio::test]
async fn documents_that_fill_several_batches_all_arrive() {
    let session = Session::new();
    assert_eq!(session.import(SCHEMA.as_bytes(), "merge").await, "ok");
    let notes = "n".repeat(1 << 20);
    let fill = format!(
        "let pier = Pier.create({{}}); Set.sequence(0, 10).forEach(n => Boat.create({{ id: n, pier: pier, notes: '{notes}' }}))"
    );
    assert_eq!(session.v10(&fill).await.get("error"), None);
    let reply = session.ask("{ allPiers { data { boats { data { _id } } } } }").await;
    let expected = serde_json::Value::from_iter((0..10).map(|id| serde_json::json!({ "_id": id.to_string() })));
    assert_eq!(reply["data"]["allPiers"]["data"][0]["boats"]["data"], expected);
}
