//! Making event sources.

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, EventSource, Example, Failure, Kind, Method, Prototype, Result, Set};

use crate::scalar::to_string;

pub(super) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::EventSource],
    self_type: "EventSource<A>",
    doc: "The changes to a set. A reply shows it as a token, which opens a [stream or a feed](../events.md).",
    fields: &[],
    methods: &[METHODS, &[to_string("A placeholder.", "Plant.all().eventSource().toString()", "'[event source]'")]],
};

pub(super) static SET_METHODS: &[Method] = &[
    Method {
        name: "eventSource",
        signature: "() => EventSource<A>",
        doc: "The changes to this set from now on. It must be a collection, an index or `Set.single` of a document, \
              with any `where`, `map` and projections after that.",
        example: Example { query: "Plant.byBed('north').eventSource() isa EventSource", result: "true" },
        body: all_events,
    },
    Method {
        name: "eventsOn",
        signature: "(...fields: A => Any) => EventSource<A>",
        doc: "The changes to this set that alter one of `fields`, which are paths. It must come before any `where` or \
              `map`, and an index must hold the fields.",
        example: Example { query: "Plant.all().eventsOn(.height, .bed) isa EventSource", result: "true" },
        body: events_on,
    },
    Method {
        name: "toStream",
        signature: "() => EventSource<A>",
        doc: "An older name for `eventSource`.",
        example: Example { query: "Plant.all().toStream() == Plant.all().eventSource()", result: "true" },
        body: all_events,
    },
    Method {
        name: "changesOn",
        signature: "(...fields: A => Any) => EventSource<A>",
        doc: "An older name for `eventsOn`.",
        example: Example { query: "Plant.all().changesOn(.bed) == Plant.all().eventsOn(.bed)", result: "true" },
        body: events_on,
    },
];

static METHODS: &[Method] = &[
    Method {
        name: "map",
        signature: "(mapper: A => B) => EventSource<B>",
        doc: "The same events, each with what `mapper` gives for its data.",
        example: Example { query: "Plant.all().eventSource().map(.name) isa EventSource", result: "true" },
        body: |call| {
            let mapper = call.stage("mapper")?;
            Ok(call.receiver::<&EventSource>()?.with(|set| set.map(mapper)).into())
        },
    },
    Method {
        name: "where",
        signature: "(predicate: A => Boolean | Null) => EventSource<A>",
        doc: "The changes to the elements for which `predicate` holds. One that starts to is added, and one that \
              ceases to is removed.",
        example: Example { query: "Plant.all().eventsOn(.bed).where(.height < 50) isa EventSource", result: "true" },
        body: |call| {
            let predicate = call.stage("predicate")?;
            Ok(call.receiver::<&EventSource>()?.with(|set| set.filter(predicate)).into())
        },
    },
];

fn all_events(call: &mut Call<'_>) -> Result<Value> {
    let (name, set) = (call.name(), call.receiver::<&Set>()?);
    Ok(call.event_source(name, set, None)?.into())
}

fn events_on(call: &mut Call<'_>) -> Result<Value> {
    let path = |(position, field): (usize, &Value)| {
        let invalid = || Failure::invalid_argument(&position.to_string(), "invalid field path given");
        EventSource::path_of(field).ok_or_else(invalid)
    };
    let fields = call.rest::<&Value>()?.into_iter().enumerate().map(path).collect::<Result<_>>()?;
    let (name, set) = (call.name(), call.receiver::<&Set>()?);
    Ok(call.event_source(name, set, Some(fields))?.into())
}
