//! Collections: the user's own, and those of the catalog.

use dunlin_model::{CollectionId, Reference, Selection, Text, Value, WriteMode};
use dunlin_v10_runtime::{
    Call, CollectionModule, Document, Effect, Example, Failure, Id, Method, Result, Set, collection_of,
    deleted_collection,
};

use super::{access, document, function, index, set_read};
use crate::scalar::to_string;

pub(super) static COLLECTIONS: [CollectionModule; 9] = [
    CollectionModule {
        native: None,
        name: "User collections",
        doc: "Each collection that `Collection.create` makes is a global name, and has a method for each of its \
              indexes.",
        fields: USER_FIELDS,
        methods: &[COMMON, BY_ID, USER, TO_STRING],
        document_methods: &[document::METHODS, document::DATA_METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::COLLECTION),
        name: "Collection",
        doc: "The definitions of the user's collections.",
        fields: DEFINITION_FIELDS,
        methods: &[COMMON, BY_NAME, DEFINITION, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::DATABASE),
        name: "Database",
        doc: "The children of this database.",
        fields: NATIVE_FIELDS,
        methods: &[COMMON, BY_NAME, NATIVE_INDEX, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::KEY),
        name: "Key",
        doc: "The keys that open this database or a child. Only the query that creates one sees its `secret`.",
        fields: NATIVE_FIELDS,
        methods: &[COMMON, BY_ID, NATIVE_INDEX, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::FUNCTION),
        name: "Function",
        doc: "The module holds the definitions of the user's functions. Each name and alias among them is a global name.",
        fields: &[],
        methods: &[COMMON, BY_NAME, function::LOOKUP, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::ROLE),
        name: "Role",
        doc: "The roles that the user has defined, for keys and functions to act as.",
        fields: &[],
        methods: &[COMMON, BY_NAME, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::ACCESS_PROVIDER),
        name: "AccessProvider",
        doc: "The outside issuers whose JWTs open this database.",
        fields: &[],
        methods: &[COMMON, BY_NAME, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::TOKEN),
        name: "Token",
        doc: "The secrets that act as a user's `document`. Only the query that creates one sees its `secret`.",
        fields: NATIVE_FIELDS,
        methods: &[COMMON, BY_ID, access::TOKEN_METHODS, NATIVE_INDEX, TO_STRING],
        document_methods: &[document::METHODS],
    },
    CollectionModule {
        native: Some(CollectionId::CREDENTIAL),
        name: "Credential",
        doc: "The `password` of each user's `document`, which can be written and never read. `Credentials` is an \
              older name for it.",
        fields: NATIVE_FIELDS,
        methods: &[COMMON, BY_ID, access::CREDENTIAL_METHODS, NATIVE_INDEX, TO_STRING],
        document_methods: &[document::METHODS, access::PASSWORD_METHODS],
    },
];

static TO_STRING: &[Method] = &[to_string("The name of the collection.", "Plant.toString()", "'Plant'")];

static COMMON: &[Method] = &[
    Method {
        name: "all",
        signature: "() => Set<A>",
        doc: "Every document, in order of id.",
        example: Example { query: "Plant.all().map(.name).toArray()", result: "['sage', 'dill', 'chive']" },
        body: |call| Ok(all(call)?.into()),
    },
    Method {
        name: "all",
        signature: "(range: { from: Any } | { to: Any } | { from: Any, to: Any }) => Set<A>",
        doc: "The documents whose ids lie in `range`, both ends included.",
        example: Example { query: "Plant.all({ from: '2' }).map(.name).toArray()", result: "['dill', 'chive']" },
        body: |call| Ok(all(call)?.into()),
    },
    Method {
        name: "create",
        signature: "(data: { *: Any }) => A",
        doc: "Makes a document. In a user collection, `id` chooses its id and `ttl` the time when it expires.",
        example: Example { query: "Plant.create({ name: 'mint' }).name", result: "'mint'" },
        body: |call| create(call, WriteMode::Fields),
    },
    Method {
        name: "firstWhere",
        signature: "(pred: A => Boolean) => A | Null",
        doc: "`all().firstWhere(pred)`.",
        example: Example { query: "Plant.firstWhere(.height > 50)?.name", result: "'dill'" },
        body: |call| matching(call).and_then(|set| set_read::first(call, &set)),
    },
    Method {
        name: "where",
        signature: "(pred: A => Boolean) => Set<A>",
        doc: "`all().where(pred)`. It may read every document, which an index would not.",
        example: Example { query: "Plant.where(.bed == 'north').count()", result: "2" },
        body: |call| Ok(matching(call)?.into()),
    },
];

static BY_ID: &[Method] = &[
    Method {
        name: "byId",
        signature: "(id: ID) => Ref<A>",
        doc: "The document with this id, which may not exist. It is read when a field is used.",
        example: Example { query: "Plant.byId('2')?.name", result: "'dill'" },
        body: |call| call.check_effect("byId", Effect::Read).and_then(|()| by_id(call)),
    },
    Method {
        name: Method::APPLY,
        signature: "(id: ID) => Ref<A>",
        doc: "The same as `byId`, but also allowed in a default value.",
        example: Example { query: "Plant(2)?.name", result: "'dill'" },
        body: by_id,
    },
];

static BY_NAME: &[Method] = &[Method {
    name: "byName",
    signature: "(name: String) => NamedRef<A>",
    doc: "The document with this name, which may not exist.",
    example: Example { query: "Collection.byName('Plant').exists()", result: "true" },
    body: by_name,
}];

static USER_FIELDS: &[Method] = &[Method {
    name: "definition",
    signature: "CollectionDef",
    doc: "The collection's document in `Collection`.",
    example: Example { query: "Plant.definition.name", result: "'Plant'" },
    body: definition,
}];

static NATIVE_FIELDS: &[Method] = &[Method {
    name: "definition",
    signature: "CollectionDef",
    doc: "Dunlin addition. The document that holds the collection's `indexes` and unique `constraints`, which an \
          admin may update.",
    example: Example {
        query: "Key.definition.update({ constraints: [{ unique: ['.data.kiosk'] }] }).name",
        result: "'Key'",
    },
    body: definition,
}];

static NATIVE_INDEX: &[Method] = &[Method {
    name: Method::COLLECTION_INDEX,
    signature: "(...arguments: Any) => Set<A>",
    doc: "Dunlin addition. Each index in `definition` is a method, as in a user collection.",
    example: Example { query: "Key.byLabel('kiosk').count()", result: "0" },
    body: index::lookup,
}];

static USER: &[Method] = &[
    Method {
        name: "createData",
        signature: "(data: { *: Any }) => A",
        doc: "`create`, with every name in `data` taken as a plain field, even `id` or `ttl`.",
        example: Example { query: "Plant.createData({ id: 'M-1' }).data.id", result: "'M-1'" },
        body: |call| create(call, WriteMode::Data),
    },
    Method {
        name: Method::COLLECTION_INDEX,
        signature: "(...arguments: Any) => Set<A>",
        doc: "The documents that match one argument for each term of the index, sorted by its values. A last \
              argument `{ from, to }` keeps to a range of those values, both ends included; each end is a value or \
              an array of leading values.",
        example: Example { query: "Plant.byBed('north', { from: 30 }).map(.name).toArray()", result: "['sage']" },
        body: index::lookup,
    },
];

static DEFINITION_FIELDS: &[Method] = &[Method {
    name: "Deleted",
    signature: "DeletedCollection",
    doc: "The `coll` of a reference whose collection has been deleted.",
    example: Example { query: "Plant.byId('1').coll == Collection.Deleted", result: "false" },
    body: |_| Ok(deleted_collection()),
}];

static DEFINITION: &[Method] = &[Method {
    name: Method::APPLY,
    signature: "(collection: String) => Any",
    doc: "The user collection with this name or alias.",
    example: Example { query: "Collection('Plant').all().count()", result: "3" },
    body: user_collection,
}];

pub(super) fn receiver(call: &Call<'_>) -> Result<CollectionId> {
    let receiver = call.receiver()?;
    collection_of(receiver).ok_or_else(|| Failure::type_mismatch("Collection", receiver))
}

fn definition(call: &mut Call<'_>) -> Result<Value> {
    Ok(Reference::new(CollectionId::COLLECTION, receiver(call)?.0.into()).into())
}

fn all(call: &mut Call<'_>) -> Result<Set> {
    call.check_effect(call.name(), Effect::Read)?;
    let mut selection = Selection::all(receiver(call)?);
    if let Some(range) = call.optional("range")? {
        (selection.from, selection.to) = index::range(range, &[])?;
    }
    Ok(call.documents(selection))
}

fn matching(call: &mut Call<'_>) -> Result<Set> {
    call.hint_collection_scan(call.receiver()?);
    Ok(all(call)?.filter(call.stage("pred")?))
}

fn create(call: &mut Call<'_>, mode: WriteMode) -> Result<Value> {
    let (collection, data) = (receiver(call)?, call.argument("data")?);
    call.check_effect("create", Effect::Write)?;
    let created = call.write(|transaction| transaction.create(collection, data, mode))?;
    let has_secret = matches!(collection, CollectionId::KEY | CollectionId::TOKEN);
    Ok(if has_secret { Document::minted(created).into() } else { created.into() })
}

fn by_id(call: &mut Call<'_>) -> Result<Value> {
    let Id(id) = call.argument("id")?;
    Ok(call.document(Reference::new(receiver(call)?, id)))
}

fn by_name(call: &mut Call<'_>) -> Result<Value> {
    let (collection, name) = (call.receiver()?, call.argument("name")?);
    call.check_effect("byName", Effect::Read)?;
    Ok(call.document_by_name(collection, name)?.unwrap_or_default())
}

fn user_collection(call: &mut Call<'_>) -> Result<Value> {
    let name: &Text = call.argument("collection")?;
    if let Some(collection) = call.user_collection(name) {
        return Ok(collection);
    }
    let failure = Failure::invalid_argument("collection", format!("No such user collection `{name}`."));
    if call.transaction().schema().lookup(name).is_some() {
        return Err(call.with_hint(failure, "A collection cannot be created and used in the same query."));
    }
    Err(failure)
}
