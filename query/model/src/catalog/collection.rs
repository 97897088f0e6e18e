//! A collection's definition, parsed.

use std::sync::Arc;
use std::time::Duration;

use dunlin_kv::{Timestamp, Version};

use super::build::Builds;
use super::status::PARTIAL;
use super::{Check, ComputedField, Fields, members};
use crate::encoding::key::COLLATION_VERSION;
use crate::migration::{Migration, Statement};
use crate::{
    CollectionId, Document, Error, Index, IndexField, IndexStatus, Language, Object, ObjectType, Path, Reference,
    Result, Text, Time, Value,
};

/// Private field: the `id`, `built` time and `collation` of each index, then of each constraint.
pub(super) const BACKING: &str = "#backing";
/// Private field: history before this time may be gone, even though `history_days` has since been raised.
pub(super) const HISTORY_START: &str = "#history_start";
/// Private field: every migration that its documents may need, oldest first.
pub(super) const MIGRATIONS: &str = "#migrations";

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
    /// The fields that its documents may and must have.
    pub document_type: ObjectType,
    /// The fields that are worked out on each read. They are not among a [`Document`]'s.
    pub computed_fields: Vec<ComputedField>,
    /// Its check constraints.
    pub checks: Vec<Check>,
    /// Whether the wildcard of `document_type` is written down, and not only implied by a lack of fields.
    pub(crate) declares_wildcard: bool,
    /// Whether `document_type` names a collection anywhere.
    pub(crate) has_references: bool,
    pub(crate) statements: Vec<Statement>,
    migrations: Vec<Migration>,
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
            document_type: ObjectType::open(),
            computed_fields: Vec::new(),
            checks: Vec::new(),
            declares_wildcard: false,
            has_references: false,
            statements: Vec::new(),
            migrations: Vec::new(),
            unnamed_indexes,
            history_days,
            ttl_days: None,
            history_start: Timestamp::ZERO,
        }
    }

    /// Reads a stored `Collection` document.
    pub(super) fn parse(language: &dyn Language, id: CollectionId, fields: &Object, builds: &Builds) -> Result<Self> {
        let damaged = || Error::damaged("collection definition");
        let mut indexes = parse_indexes(fields).ok_or_else(damaged)?;
        if indexes.len() != fields.list(BACKING).len() {
            return Err(damaged());
        }
        for (index, backing) in indexes.iter_mut().zip(fields.list(BACKING)) {
            attach(index, backing, builds).ok_or_else(damaged)?;
            let is_partial = fields.list(PARTIAL).contains(&index.name.clone().into());
            index.queryable &=
                index.status == IndexStatus::Complete || index.status == IndexStatus::Building && is_partial;
        }
        let (unnamed_indexes, named): (Vec<_>, _) = indexes.into_iter().partition(|index| index.is_unique);
        let document_type = members::document_type(language, fields).map_err(|_| damaged())?;
        let statements = fields.list("migrations").iter().map(Statement::parse).collect::<Option<_>>();
        let migrations = fields.list(MIGRATIONS).iter().map(Migration::decode).collect::<Option<_>>();
        Ok(Self {
            id,
            name: fields.text("name").ok_or_else(damaged)?.clone(),
            alias: fields.text("alias").cloned(),
            document_ttls: fields.boolean("document_ttls").unwrap_or(document_type.fields.is_empty()),
            indexes: named.into_iter().map(Arc::new).collect(),
            has_references: document_type.has_references(),
            document_type,
            computed_fields: members::computed_fields(fields),
            checks: members::checks(fields).collect(),
            declares_wildcard: fields.contains_key("wildcard"),
            statements: statements.ok_or_else(damaged)?,
            migrations: migrations.ok_or_else(damaged)?,
            unnamed_indexes,
            // Only FQL v4 can leave it out, to keep all history.
            history_days: fields.integer("history_days").unwrap_or(i64::MAX),
            ttl_days: fields.integer("ttl_days"),
            history_start: fields.get(HISTORY_START).and_then(Value::as_timestamp).unwrap_or_default(),
        })
    }

    /// The index called `name`.
    pub fn index(&self, name: &str) -> Option<&Arc<Index>> {
        self.indexes.iter().find(|index| index.name == name)
    }

    /// The computed field called `name`.
    pub fn computed_field(&self, name: &str) -> Option<&ComputedField> {
        self.computed_fields.iter().find(|field| field.name == name)
    }

    /// Each use of a computed field by an index or a unique constraint.
    pub fn indexed_computed_fields(&self) -> impl Iterator<Item = (&Index, &ComputedField)> {
        self.all_indexes().flat_map(|index| self.computed_fields_in(index).map(move |field| (index, field)))
    }

    pub(crate) fn computed_fields_in<'a>(&'a self, index: &'a Index) -> impl Iterator<Item = &'a ComputedField> {
        let paths = || index.terms.iter().chain(&index.values).filter(|_| index.v4.is_none()).map(|field| &field.path);
        self.computed_fields.iter().filter(move |field| paths().any(|path| path.first_field() == Some(&field.name)))
    }

    /// A stored version of the document `id`, with the migrations that came after it applied.
    pub(crate) fn open(&self, id: i64, version: Version) -> Result<Document> {
        let document = Document::decode(Reference::new(self.id, id), version)?;
        let reflected = document.header().migration;
        let later = &self.migrations[self.migrations.partition_point(|it| Some(it.version) <= reflected)..];
        if later.is_empty() {
            return Ok(document);
        }
        Ok(document.showing(later.iter().fold(document.fields()?, |fields, migration| migration.apply(fields))))
    }

    /// A version that `active` has opened, as this staged successor of it will show it.
    pub(crate) fn migrate(&self, active: &Self, document: &Document) -> Result<Document> {
        match self.migrations.get(active.migrations.len()) {
            Some(migration) => Ok(document.showing(migration.apply(document.fields()?))),
            None => Ok(document.clone()),
        }
    }

    /// Its indexes and constraints whose entries `other` does not share.
    pub(crate) fn indexes_beyond<'a>(&'a self, other: Option<&'a Self>) -> impl Iterator<Item = &'a Index> {
        let is_shared = move |index: &Index| other.is_some_and(|other| other.all_indexes().any(|it| it.id == index.id));
        self.defined_indexes().filter(move |index| index.is_built() && !is_shared(index))
    }

    /// Its indexes and constraints in the order of its definition.
    pub(super) fn defined_indexes(&self) -> impl Iterator<Item = &Index> {
        self.all_indexes().filter(|index| index.is_defined())
    }

    /// The last migration, which every new version of a document reflects.
    pub(crate) fn migration_version(&self) -> Option<Timestamp> {
        self.migrations.last().map(|migration| migration.version)
    }

    pub(crate) fn all_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().map(Arc::as_ref).chain(&self.unnamed_indexes)
    }

    /// The earliest time at which it can be read.
    pub(crate) fn history_floor(&self, now: Timestamp) -> Timestamp {
        let history = Duration::from_secs(self.history_days.saturating_mul(SECONDS_PER_DAY).cast_unsigned());
        now.saturating_sub(history).saturating_sub(crate::limits().history_grace()).max(self.history_start)
    }

    /// The `ttl` of a document that is written at `now` and names none.
    pub(crate) fn default_ttl(&self, now: Timestamp) -> Option<Time> {
        let now = Time::from(now);
        Time::new(now.seconds().checked_add(self.ttl_days?.checked_mul(SECONDS_PER_DAY)?)?, now.subsecond_nanos())
    }
}

/// The indexes and then the unique constraints of a valid definition, as yet without their backing.
pub(super) fn parse_indexes(fields: &Object) -> Option<Vec<Index>> {
    let named = fields.object("indexes").into_iter().flatten().map(|(name, index)| parse_index(name, index, "terms"));
    let is_unique = |constraint: &&Value| constraint.as_object().is_some_and(|it| it.contains_key("unique"));
    let constraints =
        fields.list("constraints").iter().filter(is_unique).map(|index| parse_index(&Text::default(), index, "unique"));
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
        id: Index::UNBUILT,
        built: Timestamp::PENDING,
        status: IndexStatus::Complete,
        v4: None,
    })
}

fn parse_field(field: &Value) -> Option<IndexField> {
    let Value::Object(field) = field else {
        return Some(IndexField::at(Path::parse(field.as_str()?)?));
    };
    Some(IndexField {
        multi_value: field.boolean("mva").unwrap_or(false),
        descending: field.text("order").is_some_and(|order| order == "desc"),
        ..IndexField::at(Path::parse(field.text("field")?)?)
    })
}

pub(super) fn backing(index: &Index) -> Value {
    new_backing(index.id, index.built)
}

pub(super) fn new_backing(id: u32, built: Timestamp) -> Value {
    let id = Value::integer(id.into());
    Object::from_iter([("id", id), ("built", built.into()), ("collation", COLLATION_VERSION.into())]).into()
}

pub(super) fn backing_id(backing: &Value) -> Option<u32> {
    backing.as_object()?.integer("id")?.try_into().ok()
}

/// Tells `index` where its entries are, and how far they have been built.
pub(super) fn attach(index: &mut Index, backing: &Value, builds: &Builds) -> Option<()> {
    let fields = backing.as_object().filter(|it| it.integer("collation") == Some(COLLATION_VERSION.into()))?;
    index.id = backing_id(backing)?;
    index.status = builds.status(index.id);
    index.built = builds.finished(index.id).or(fields.get("built")?.as_timestamp())?;
    Some(())
}
