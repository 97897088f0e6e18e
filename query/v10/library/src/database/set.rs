//! Making sets, and making sets from other sets. Nothing here reads an element.

use dunlin_model::{Value, limits};
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Prototype, Result, Set};

use super::{additions, set_read};
use crate::scalar::to_string;

pub(super) static MODULE: Module = Module {
    name: "Set",
    doc: "Makes sets, and continues them from a cursor.",
    contains: |value| Kind::of(value) == Kind::Set,
    fields: &[],
    methods: &[FUNCTIONS],
};

pub(super) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Set],
    self_type: "Set<A>",
    doc: "A sequence whose elements are worked out as they are read. A query that returns one gets its first page. \
          The functions given to `map`, `flatMap`, `where` and `order` may not write.",
    fields: &[],
    methods: &[
        METHODS,
        set_read::METHODS,
        super::events::SET_METHODS,
        additions::SET_METHODS,
        &[to_string("A placeholder.", "Set.single(1).toString()", "'[set]'")],
    ],
};

pub(super) static CURSOR_MODULE: Module = Module {
    name: "SetCursor",
    doc: "`x isa SetCursor` holds for the `after` of a page that this query made.",
    contains: |value| Kind::of(value) == Kind::Cursor,
    fields: &[],
    methods: &[],
};

pub(super) static CURSOR_PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Cursor],
    self_type: "SetCursor",
    doc: "The `after` of a page. A reply shows it as a string.",
    fields: &[],
    methods: &[&[to_string(
        "The cursor as a string that `Set.paginate` accepts.",
        "Set.paginate(Set.sequence(0, 2).paginate(1).after!.toString()).data",
        "[1]",
    )]],
};

static FUNCTIONS: &[Method] = &[
    Method {
        name: "single",
        signature: "(element: A) => Set<A>",
        doc: "The set of `element` alone.",
        example: Example { query: "Set.single('a').toArray()", result: "['a']" },
        body: |call| Ok(Set::from_array(vec![call.argument::<&Value>("element")?.clone()].into()).into()),
    },
    Method {
        name: "sequence",
        signature: "(from: Number, until: Number) => Set<Number>",
        doc: "The integers from `from` up to but not including `until`.",
        example: Example { query: "Set.sequence(2, 5).toArray()", result: "[2, 3, 4]" },
        body: |call| Ok(Set::sequence(call.argument("from")?..call.argument("until")?).into()),
    },
    Method {
        name: "paginate",
        signature: "(cursor: String | SetCursor) => { data: Array<Any>, after: String | Null }",
        doc: "The page that `cursor` leads to, read at the time of the first page.",
        example: Example { query: "Set.paginate(Set.sequence(0, 4).paginate(2).after!)", result: "{ data: [2, 3] }" },
        body: next_page,
    },
    Method {
        name: "paginate",
        signature: "(cursor: String | SetCursor, size: Number) => { data: Array<Any>, after: String | Null }",
        doc: "The same, with up to `size` elements.",
        example: Example { query: "Set.paginate(Set.sequence(0, 4).paginate(1).after!, 2).data", result: "[1, 2]" },
        body: next_page,
    },
];

static METHODS: &[Method] = &[
    Method {
        name: "concat",
        signature: "(other: Set<B>) => Set<A | B>",
        doc: "The elements of this set, and then those of `other`.",
        example: Example { query: "Set.single(7).concat(Set.sequence(0, 2)).toArray()", result: "[7, 0, 1]" },
        body: |call| Ok(receiver(call)?.concat(call.argument::<&Set>("other")?.clone()).into()),
    },
    Method {
        name: "distinct",
        signature: "() => Set<A>",
        doc: "The different elements, sorted. The set may have at most 16,000 elements.",
        example: Example { query: "[3, 1, 3].toSet().distinct().toArray()", result: "[1, 3]" },
        body: |call| Ok(whole(call)?.clone().distinct().into()),
    },
    Method {
        name: "drop",
        signature: "(amount: Number) => Set<A>",
        doc: "All but the first `amount` elements, which are still read.",
        example: Example { query: "Set.sequence(0, 4).drop(3).toArray()", result: "[3]" },
        body: |call| Ok(receiver(call)?.skip(call.argument::<i32>("amount")?.try_into().unwrap_or(0)).into()),
    },
    Method {
        name: "flatMap",
        signature: "(mapper: A => Set<B>) => Set<B>",
        doc: "The elements of the sets that `mapper` gives, in order.",
        example: Example {
            query: "['south', 'north'].toSet().flatMap(bed => Plant.byBed(bed)).map(.name).toArray()",
            result: "['dill', 'chive', 'sage']",
        },
        body: |call| Ok(receiver(call)?.flat_map(call.stage("mapper")?).into()),
    },
    Method {
        name: "map",
        signature: "(mapper: A => B) => Set<B>",
        doc: "What `mapper` gives for each element.",
        example: Example { query: "Plant.all().map(.height).toArray()", result: "[40, 90, 25]" },
        body: |call| Ok(receiver(call)?.map(call.stage("mapper")?).into()),
    },
    Method {
        name: "order",
        signature: "(...ordering: { asc: A => Any } | { desc: A => Any } | (A => Any)) => Set<A>",
        doc: "The elements sorted by each criterion in turn, or by themselves if there is none. The set may have at \
              most 16,000 elements; an index sorts any number.",
        example: Example {
            query: "Plant.all().order(.bed, desc(.height)).map(.name).toArray()",
            result: "['sage', 'chive', 'dill']",
        },
        body: |call| Ok(whole(call)?.clone().order(call.orderings()?).into()),
    },
    Method {
        name: "pageSize",
        signature: "(size: Number) => Set<A>",
        doc: "The same elements, in pages of `size`, from 1 to 16,000.",
        example: Example { query: "Set.sequence(0, 9).pageSize(2).paginate().data", result: "[0, 1]" },
        body: |call| Ok(receiver(call)?.with_page_size(checked_size(call.argument("size")?)?).into()),
    },
    Method {
        name: "reverse",
        signature: "() => Set<A>",
        doc: "The elements from last to first.",
        example: Example { query: "Plant.all().reverse().map(.name).toArray()", result: "['chive', 'dill', 'sage']" },
        body: |call| Ok(receiver(call)?.reverse().into()),
    },
    Method {
        name: "take",
        signature: "(limit: Number) => Set<A>",
        doc: "The first `limit` elements.",
        example: Example { query: "Set.sequence(0, 1_000_000).take(2).toArray()", result: "[0, 1]" },
        body: take,
    },
    Method {
        name: "toSet",
        signature: "() => Set<A>",
        doc: "The set itself.",
        example: Example { query: "Set.single(1).toSet().count()", result: "1" },
        body: |call| call.receiver::<&Value>().cloned(),
    },
    Method {
        name: "where",
        signature: "(predicate: A => Boolean | Null) => Set<A>",
        doc: "The elements for which `predicate` holds.",
        example: Example { query: "Plant.all().where(.height < 50).map(.name).toArray()", result: "['sage', 'chive']" },
        body: |call| Ok(receiver(call)?.filter(call.stage("predicate")?).into()),
    },
];

pub(super) fn receiver(call: &Call<'_>) -> Result<Set> {
    call.receiver::<&Set>().cloned()
}

/// The receiver of a method that reads all of it.
pub(super) fn whole<'a>(call: &mut Call<'a>) -> Result<&'a Set> {
    let set = call.receiver()?;
    call.hint_full_read(set);
    Ok(set)
}

/// The `size` argument, if this overload has one.
pub(super) fn page_size(call: &Call<'_>) -> Result<Option<usize>> {
    call.optional("size")?.map(checked_size).transpose()
}

fn checked_size(size: i32) -> Result<usize> {
    let limit = limits().set_elements;
    let out_of_bounds = || Failure::invalid_bounds("size", &format!("between 1 and {limit} (inclusive)"), size);
    usize::try_from(size).ok().filter(|size| (1..=limit).contains(size)).ok_or_else(out_of_bounds)
}

fn next_page(call: &mut Call<'_>) -> Result<Value> {
    let (cursor, size) = (call.argument("cursor")?, page_size(call)?);
    Ok(call.next_page(cursor, size)?.into())
}

fn take(call: &mut Call<'_>) -> Result<Value> {
    let limit: i32 = call.argument("limit")?;
    let limit = limit.try_into().map_err(|_| Failure::invalid_bounds("limit", "greater than 0", limit))?;
    Ok(receiver(call)?.take(limit).into())
}
