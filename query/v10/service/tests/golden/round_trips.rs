//! How often a query goes to storage, where each visit may be a round trip to another node.

use std::sync::Arc;

use dunlin_golden::CountedStorage;

use crate::session::{ask, service_over};

#[tokio::test]
async fn documents_are_fetched_in_batches_and_only_when_needed() {
    let storage = Arc::new(CountedStorage::default());
    let service = service_over(storage.clone());
    let index = "byShop: { terms: [{ field: '.shop' }], values: [{ field: '.price' }] }";
    ask(&service, &format!("Collection.create({{ name: 'Sale', indexes: {{ {index} }} }})")).await;
    ask(&service, "Set.sequence(0, 2000).forEach(n => Sale.create({ id: ID(n), shop: 'a', price: n, tax: n }))").await;
    let cost = async |query| {
        let before = (storage.visits(), storage.entries());
        let reply = ask(&service, query).await;
        assert!(reply.get("error").is_none(), "{reply}");
        let after = (storage.visits(), storage.entries());
        (after.0 - before.0, after.1 - before.1)
    };
    let overhead = cost("null").await;

    for (query, most_visits, most_entries) in [
        ("Sale.all()", 1, 18),
        ("Sale.byShop('a') { price }", 1, 18),
        ("Sale.byShop('a')", 2, 36),
        ("Sale.byShop('a').where(.tax > 0).first()?.tax", 2, 36),
        ("Array.sequence(0, 20).map(n => { sale: Sale.byId(ID(n)) })", 1, 20),
        ("Sale.byShop('a').order(desc(.price)).first()!.price", 10, 2000),
        ("Sale.byShop('a').fold(0, (sum, sale) => sum + sale.tax)", 30, 4000),
        ("Sale.byShop('a').order(.tax).first()!.tax", 30, 4000),
    ] {
        let (visits, entries) = cost(query).await;
        let (visits, entries) = (visits - overhead.0, entries - overhead.1);
        assert!(visits <= most_visits && entries <= most_entries, "{query}: {visits} visits, {entries} entries");
    }
}
