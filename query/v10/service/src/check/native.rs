//! The types of the documents in native collections.

/// What the method tables do not say of a native collection.
pub(super) struct Native<'a> {
    /// The name of its documents' type.
    pub document: &'a str,
    /// Their fields.
    pub fields: &'static str,
    /// What `create` takes, if that is narrower than its table says.
    pub created_from: Option<&'static str>,
}

/// The name of the type of the collection itself.
pub(super) fn module_type(collection: &str) -> String {
    format!("{collection}Collection")
}

pub(super) fn describe(collection: &str) -> Native<'_> {
    match collection {
        "Collection" => Native { document: "CollectionDef", fields: COLLECTION, created_from: Some(NEW_COLLECTION) },
        "Database" => Native { document: "DatabaseDef", fields: DATABASE, created_from: Some(NEW_DATABASE) },
        "Key" => Native { document: "Key", fields: KEY, created_from: Some(NEW_KEY) },
        "Function" => Native { document: "FunctionDef", fields: FUNCTION, created_from: Some(NEW_FUNCTION) },
        "Role" => Native { document: "Role", fields: ROLE, created_from: Some(NEW_ROLE) },
        "AccessProvider" => Native { document: "AccessProvider", fields: PROVIDER, created_from: Some(NEW_PROVIDER) },
        "Token" => Native { document: "Token", fields: TOKEN, created_from: Some(NEW_TOKEN) },
        "Credential" => Native { document: "Credential", fields: CREDENTIAL, created_from: Some(NEW_CREDENTIAL) },
        _ => Native { document: collection, fields: "{ *: Any }", created_from: None },
    }
}

const COLLECTION: &str = "{
    name: String
    alias: String?
    computed_fields: { *: { body: String, signature: String? } }
    fields: { *: { signature: String, default: String? } }
    migrations: Array<{ *: Any }>?
    wildcard: String
    ts: Time
    history_days: Number?
    ttl_days: Number?
    document_ttls: Boolean?
    indexes: { *: {
        terms: Array<{ field: String, mva: Boolean? }>
        values: Array<{ field: String, mva: Boolean?, order: ('asc' | 'desc')? }>
        queryable: Boolean
        status: String
    } }
    constraints: Array<{ *: Any }>
    data: { *: Any }?
}";

const NEW_COLLECTION: &str = "{
    name: String
    alias: String?
    computed_fields: { *: { body: String, signature: String? } }?
    fields: { *: { signature: String, default: String? } }?
    migrations: Array<{ *: Any }>?
    wildcard: String?
    history_days: Number?
    ttl_days: Number?
    document_ttls: Boolean?
    indexes: { *: {
        terms: Array<{ field: String, mva: Boolean? }>?
        values: Array<{ field: String, mva: Boolean?, order: ('asc' | 'desc')? }>?
        queryable: Boolean?
    } }?
    constraints: Array<{ unique: Array<String | { field: String, mva: Boolean? }> } | { check: { name: String, body: String } }>?
    data: { *: Any }?
}";

const DATABASE: &str = "{ name: String, ts: Time, global_id: String, priority: Number?, typechecked: Boolean?, protected: Boolean?, data: { *: Any }? }";

const NEW_DATABASE: &str =
    "{ name: String, priority: Number?, typechecked: Boolean?, protected: Boolean?, data: { *: Any }? }";

const FUNCTION: &str =
    "{ name: String, alias: String?, signature: String?, ts: Time, role: String?, body: String, data: { *: Any }? }";

const NEW_FUNCTION: &str =
    "{ name: String, alias: String?, signature: String?, role: String?, body: String, data: { *: Any }? }";

const ROLE: &str = "{ name: String, ts: Time, privileges: Any, membership: Any, data: { *: Any }? }";

const NEW_ROLE: &str = "{ name: String, privileges: Any, membership: Any, data: { *: Any }? }";

const PROVIDER: &str = "{
    name: String
    ts: Time
    issuer: String
    jwks_uri: String
    roles: Array<{ role: String, predicate: String }>
    audience: String
    data: { *: Any }?
}";

const NEW_PROVIDER: &str = "{
    name: String
    issuer: String
    jwks_uri: String
    roles: String | { role: String, predicate: String } | Array<String | { role: String, predicate: String }> | Null
    data: { *: Any }?
}";

const KEY: &str =
    "{ id: ID, ts: Time, role: String, database: String?, ttl: Time?, secret: String?, data: { *: Any }? }";

const NEW_KEY: &str = "{ role: String, database: String?, ttl: Time?, data: { *: Any }? }";

const TOKEN: &str = "{ id: ID, ts: Time, document: { *: Any }, secret: String?, ttl: Time?, data: { *: Any }? }";

const NEW_TOKEN: &str = "{ id: ID?, document: { *: Any }?, ttl: Time?, data: { *: Any }? }";

const CREDENTIAL: &str = "{ id: ID, ts: Time, document: Ref<{ *: Any }>, data: { *: Any }? }";

const NEW_CREDENTIAL: &str =
    "{ id: ID?, document: { *: Any }?, password: String?, hashed_password: String?, data: { *: Any }? }";
