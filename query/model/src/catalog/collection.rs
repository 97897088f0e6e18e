//! A collection's definition, parsed.

use std::sync::Arc;
use std::time::Duration;

use dunlin_kv::Timestamp;

use super::Fields;
use crate::encoding::key::COLLATION_VERSION;
use crate::{CollectionId, Error, Index, IndexField, Object, Path, Result, Text, Time, Value};

/// Private field: the `id`, `built` time and `collation` of each index, then of each constraint.
pub(super) const BACKING: &str = "#backing";
/// Private field: history before this time may be gone, even though `history_days` has since been raised.
pub(super) const HISTORY_START: &str = "#history_start";

/// History is kept this much longer than `history_days`, so that cursors and long queries always have some.
const HISTORY_GRACE: Duration = Duration::from_mins(15);

const SECONDS_PER_DAY: i64 = 86_400;

/// A user or native collection.
#[derive(Debug)]
pub struct Collection {
    /// What keys and references know it by.
    pub id: CollectionId,
    /// What queries know it by.
    pub name: Text,
    /// A second name.
    pub alias: Option<Text>,
    /// Whether the type of its documents has a `ttl` field.
    pub document_ttls: bool,
    /// Its named indexes.
    pub indexes: Vec<Arc<Index>>,
    /// Its unique constraints, or a native collection's private indexes.
    pub(super) unnamed_indexes: Vec<Index>,
    pub(super) history_days: i64,
    pub(super) ttl_days: Option<i64>,
    history_start: Timestamp,
}

impl Collection {
    pub(super) fn native(id: CollectionId, name: &str, history_days: i64, unnamed_indexes: Vec<Index>) -> Self {
        Self {
            id,
            name: name.into(),
            alias: None,
            document_ttls: !id.is_named(),
            indexes: Vec::new(),
            unnamed_indexes,
            history_days,
            ttl_days: None,
            history_start: Timestamp::ZERO,
        }
    }

    /// Reads a stored `Collection` document.
    pub(super) fn parse(id: CollectionId, fields: &Object) -> Result<Self> {
        let damaged = || Error::damaged("collection definition");
        let mut indexes = parse_indexes(fields).ok_or_else(damaged)?;
        if indexes.len() != fields.list(BACKING).len() {
            return Err(damaged());
        }
        for (index, backing) in indexes.iter_mut().zip(fields.list(BACKING)) {
            (index.id, index.built) = parse_backing(backing).ok_or_else(damaged)?;
        }
        let (unnamed_indexes, named): (Vec<_>, _) = indexes.into_iter().partition(|index| index.is_unique);
        Ok(Self {
            id,
            name: fields.text("name").ok_or_else(damaged)?.clone(),
            alias: fields.text("alias").cloned(),
            document_ttls: fields.boolean("document_ttls").unwrap_or(true),
            indexes: named.into_iter().map(Arc::new).collect(),
            unnamed_indexes,
            history_days: fields.integer("history_days").unwrap_or(0),
            ttl_days: fields.integer("ttl_days"),
            history_start: fields.get(HISTORY_START).and_then(timestamp).unwrap_or_default(),
        })
    }

    /// The index called `name`.
    pub fn index(&self, name: &str) -> Option<&Arc<Index>> {
        self.indexes.iter().find(|index| index.name == name)
    }

    pub(crate) fn all_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().map(Arc::as_ref).chain(&self.unnamed_indexes)
    }

    /// The earliest time at which it can be read.
    pub(crate) fn history_floor(&self, now: Timestamp) -> Timestamp {
        let history = Duration::from_secs(self.history_days.saturating_mul(SECONDS_PER_DAY).cast_unsigned());
        now.saturating_sub(history).saturating_sub(HISTORY_GRACE).max(self.history_start)
    }

    /// The `ttl` of a document that is written at `now` and names none.
    pub(crate) fn default_ttl(&self, now: Timestamp) -> Option<Time> {
        let now = Time::from(now);
        Time::new(now.seconds().checked_add(self.ttl_days?.checked_mul(SECONDS_PER_DAY)?)?, now.subsecond_nanos())
    }
}

/// The indexes and then the constraints of a valid definition, as yet without their backing.
pub(super) fn parse_indexes(fields: &Object) -> Option<Vec<Index>> {
    let named = fields.object("indexes").into_iter().flatten().map(|(name, index)| parse_index(name, index, "terms"));
    let constraints = fields.list("constraints").iter().map(|index| parse_index(&Text::default(), index, "unique"));
    named.chain(constraints).collect()
}

fn parse_index(name: &Text, definition: &Value, terms: &str) -> Option<Index> {
    let definition = definition.as_object()?;
    let fields = |name| definition.list(name).iter().map(parse_field).collect::<Option<Vec<_>>>();
    Some(Index {
        name: name.clone(),
        terms: fields(terms)?,
        values: fields("values")?,
        queryable: definition.boolean("queryable").unwrap_or(true),
        is_unique: definition.contains_key("unique"),
        id: 0,
        built: Timestamp::PENDING,
    })
}

fn parse_field(field: &Value) -> Option<IndexField> {
    let Value::Object(field) = field else {
        return Some(IndexField { path: Path::parse(field.as_str()?)?, multi_value: false, descending: false });
    };
    Some(IndexField {
        path: Path::parse(field.text("field")?)?,
        multi_value: field.boolean("mva").unwrap_or(false),
        descending: field.text("order").is_some_and(|order| order == "desc"),
    })
}

pub(super) fn backing(index: &Index) -> Value {
    let id = Value::integer(index.id.into());
    Object::from_iter([("id", id), ("built", index.built.into()), ("collation", COLLATION_VERSION.into())]).into()
}

fn parse_backing(backing: &Value) -> Option<(u32, Timestamp)> {
    let backing =
        backing.as_object().filter(|backing| backing.integer("collation") == Some(COLLATION_VERSION.into()))?;
    Some((backing.integer("id")?.try_into().ok()?, timestamp(backing.get("built")?)?))
}

fn timestamp(value: &Value) -> Option<Timestamp> {
    match value {
        Value::Time(time) => Some(time.timestamp()),
        Value::TransactionTime => Some(Timestamp::PENDING),
        _ => None,
    }
}
