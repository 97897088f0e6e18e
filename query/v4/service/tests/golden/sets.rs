//! Random sets against a model that holds them in memory, and what a page costs.

use std::cmp::Reverse;

use dunlin_v4_notation::print_line;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::Value;

use crate::session::Session;

const DOCUMENTS: i64 = 150;
const DIVISORS: [i64; 5] = [1, 2, 3, 7, 41];

/// A set of documents, each of which has a `rank` and is filed under the divisors of its id.
#[derive(Debug, Clone)]
enum Plan {
    Multiples(i64),
    Union(Box<[Self; 2]>),
    Intersection(Box<[Self; 2]>),
    Difference(Box<[Self; 2]>),
    Distinct(Box<Self>),
    Range(Box<Self>, i64, i64),
    Odd(Box<Self>),
}

fn rank(id: i64) -> i64 {
    id * id % 11
}

fn plans() -> impl Strategy<Value = Plan> {
    prop::sample::select(&DIVISORS[..]).prop_map(Plan::Multiples).prop_recursive(3, 8, 2, |plan| {
        let pair = || [plan.clone(), plan.clone()].prop_map(Box::new);
        prop_oneof![
            pair().prop_map(Plan::Union),
            pair().prop_map(Plan::Intersection),
            pair().prop_map(Plan::Difference),
            plan.clone().prop_map(|plan| Plan::Distinct(Box::new(plan))),
            plan.clone().prop_map(|plan| Plan::Odd(Box::new(plan))),
            (plan.clone(), 4..11_i64, 0..5_i64).prop_map(|(plan, from, to)| Plan::Range(Box::new(plan), from, to)),
        ]
    })
}

impl Plan {
    /// `index` has the greatest rank first, and with `is_unique` the id after it.
    fn query(&self, is_unique: bool) -> String {
        let (index, names) = if is_unique { ("ranked_ids", "(rank, id)") } else { ("ranks", "rank") };
        let both =
            |name, pair: &[Self; 2]| format!("{name}({}, {})", pair[0].query(is_unique), pair[1].query(is_unique));
        match self {
            Self::Multiples(divisor) => format!("Match('{index}', {divisor})"),
            Self::Union(pair) => both("Union", pair),
            Self::Intersection(pair) => both("Intersection", pair),
            Self::Difference(pair) => both("Difference", pair),
            Self::Distinct(plan) => format!("Distinct({})", plan.query(is_unique)),
            Self::Range(plan, from, to) => format!("Range({}, {from}, {to})", plan.query(is_unique)),
            Self::Odd(plan) => format!("Filter({}, {names} => Equals(1, Modulo(rank, 2)))", plan.query(is_unique)),
        }
    }

    /// How often the set has the rank and id of `element`, or its rank alone.
    fn count(&self, element: (i64, Option<i64>)) -> usize {
        let both = |pair: &[Self; 2]| (pair[0].count(element), pair[1].count(element));
        let is_it = |id: &i64| rank(*id) == element.0 && element.1.is_none_or(|wanted| wanted == *id);
        match self {
            Self::Multiples(divisor) => (1..=DOCUMENTS).filter(|id| id % divisor == 0).filter(is_it).count(),
            Self::Union(pair) => both(pair).0.max(both(pair).1),
            Self::Intersection(pair) => both(pair).0.min(both(pair).1),
            Self::Difference(pair) => both(pair).0 * usize::from(both(pair).1 == 0),
            Self::Distinct(plan) => plan.count(element).min(1),
            Self::Range(plan, from, to) => plan.count(element) * usize::from((*to..=*from).contains(&element.0)),
            Self::Odd(plan) => plan.count(element) * usize::from(element.0 % 2 == 1),
        }
    }

    fn elements(&self, is_unique: bool) -> Vec<Value> {
        let mut candidates: Vec<_> = (1..=DOCUMENTS).map(|id| (rank(id), is_unique.then_some(id))).collect();
        candidates.sort_by_key(|&(rank, id)| (Reverse(rank), id));
        candidates.dedup();
        let shown = |(rank, id): (i64, Option<i64>)| id.map_or(rank.into(), |id| [rank, id].into());
        candidates.into_iter().flat_map(|it| std::iter::repeat_n(shown(it), self.count(it))).collect()
    }
}

async fn database(documents: i64) -> Session {
    let session = Session::new();
    session.ask("CreateCollection({ name: 'Item' })").await;
    let rank_field = "{ field: ['data', 'rank'], reverse: true }";
    let indexes = [
        ("refs", String::new()),
        ("ranks", rank_field.into()),
        ("ranked_ids", format!("{rank_field}, {{ field: ['data', 'id'] }}")),
    ];
    for (name, values) in indexes {
        let fields = format!("name: '{name}', terms: [{{ field: ['data', 'divisors'] }}], values: [{values}]");
        session.ask(&format!("CreateIndex({{ source: Collection('Item'), {fields} }})")).await;
    }
    let create = |id: i64| {
        let divisors: Vec<_> = DIVISORS.into_iter().chain([499]).filter(|divisor| id % divisor == 0).collect();
        let data = format!("id: {id}, rank: {}, divisors: {divisors:?}", rank(id));
        format!("Create(Ref(Collection('Item'), '{id}'), {{ data: {{ {data} }} }})")
    };
    session.ask(&format!("Do({})", (1..=documents).map(create).collect::<Vec<_>>().join(", "))).await;
    session
}

/// The elements of `set`, gathered by following one kind of cursor from `start`.
async fn walk(session: &Session, set: &str, direction: &str, start: &str) -> Vec<Value> {
    let (mut cursor, mut pages) = (start.to_owned(), Vec::new());
    loop {
        let (page, _) = session.ask(&format!("Paginate({set}, {{ size: 13, {direction}: {cursor} }})")).await;
        pages.insert(
            if direction == "after" { pages.len() } else { 0 },
            page["data"].as_array().expect("a page").clone(),
        );
        match page.get(direction) {
            Some(next) => cursor = print_line(next),
            None => return pages.concat(),
        }
    }
}

#[tokio::test]
async fn pages_in_either_direction_add_up_to_the_set() {
    let (session, mut runner) = (database(DOCUMENTS).await, TestRunner::deterministic());
    for is_unique in [true, false].repeat(12) {
        let plan = plans().new_tree(&mut runner).unwrap().current();
        let (set, mut expected) = (plan.query(is_unique), plan.elements(is_unique));
        assert_eq!(walk(&session, &set, "after", "[]").await, expected, "{set}");
        assert_eq!(walk(&session, &set, "before", "[-1]").await, expected, "{set}");
        expected.reverse();
        let set = format!("Reverse({set})");
        assert_eq!(walk(&session, &set, "after", "[]").await, expected, "{set}");
        assert_eq!(walk(&session, &set, "before", "[11]").await, expected, "{set}");
    }
}

#[tokio::test]
async fn a_page_reads_a_small_part_of_a_large_set() {
    let session = database(1200).await;
    let (_, whole) = session.ask("Count(Match('refs', 1))").await;
    let middle = "Ref(Collection('Item'), '600')";
    let pages = [
        format!("Union(Match('refs', 2), Match('refs', 3)), {{ size: 5, after: {middle} }}"),
        format!("Reverse(Union(Match('refs', 2), Match('refs', 3))), {{ size: 5, before: {middle} }}"),
        format!("Difference(Match('refs', 1), Match('refs', 2)), {{ size: 5, before: {middle} }}"),
        "Intersection(Match('refs', 1), Match('refs', 499))".to_owned(),
        "Difference(Match('refs', 499), Match('refs', 1))".to_owned(),
        "Distinct(Match('ranks', 1)), { size: 2 }".to_owned(),
        "Range(Match('ranked_ids', 1), [4, 600], [4, 650])".to_owned(),
        "Join(Singleton(Ref(Collection('Item'), '1')), _ => Match('refs', 1)), { size: 5 }".to_owned(),
    ];
    for page in pages {
        let (_, bytes) = session.ask(&format!("Paginate({page})")).await;
        assert!(bytes < whole / 5, "{page} read {bytes} bytes, and the whole index has {whole}");
    }
}
