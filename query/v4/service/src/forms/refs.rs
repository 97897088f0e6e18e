//! Making refs, and turning names into ids and back.

use dunlin_model::{CollectionId, DatabaseId, MAX_DATABASE_DEPTH, Reference, Text, Transaction, Value};
use dunlin_v4_values::{
    ApiVersion, Arguments, Cast, Failure, RefPath, Result, Scoped, Type, Unresolved, collection_ref,
};

use super::Form;
use crate::Evaluator;

macro_rules! named {
    ($key:literal, $kind:ident) => {
        Form::pure(&[$key, "scope?"], |evaluator, arguments| named(evaluator, arguments, CollectionId::$kind))
    };
}

macro_rules! native {
    ($key:literal, $kind:ident) => {
        Form::pure(&[$key], |_, arguments| native(arguments, CollectionId::$kind))
    };
}

pub(super) static FORMS: &[Form] = &[
    Form::pure(&["ref", "id", "scope?"], document_ref),
    Form::write(&["new_id"], new_id),
    Form::write(&["next_id"], new_id),
    named!("database", DATABASE),
    named!("index", INDEX),
    named!("class", COLLECTION),
    named!("collection", COLLECTION),
    named!("function", FUNCTION),
    named!("role", ROLE),
    named!("access_provider", ACCESS_PROVIDER).since(ApiVersion::V4),
    native!("databases", DATABASE),
    native!("indexes", INDEX),
    native!("classes", COLLECTION),
    native!("collections", COLLECTION),
    native!("keys", KEY),
    native!("tokens", TOKEN),
    native!("credentials", CREDENTIAL),
    native!("functions", FUNCTION),
    native!("roles", ROLE),
    native!("access_providers", ACCESS_PROVIDER).since(ApiVersion::V4),
];

/// A ref whose names have been found.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ref {
    /// `None` for the query's own database.
    pub(crate) database: Option<DatabaseId>,
    pub(crate) reference: Reference,
}

/// The ref of a database.
pub(super) struct DatabaseRef(pub(super) Ref);

impl Ref {
    pub(crate) fn new(database: Option<DatabaseId>, reference: Reference) -> Self {
        Self { database, reference }
    }

    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Reference(reference) => Some(Self::new(None, reference.clone())),
            other => other.downcast::<Scoped>().map(|it| Self::new(Some(it.database), it.reference.clone())),
        }
    }

    /// A ref to a document of `kind`, which messages call `expected`.
    pub(crate) fn of_kind(value: &Value, kind: CollectionId, expected: Type) -> Result<Self> {
        Self::of(value)
            .filter(|it| it.reference.collection == kind)
            .ok_or_else(|| Failure::expected(&[expected], value))
    }

    /// The collection that it names, if it names one.
    pub(crate) fn as_collection(&self) -> Option<CollectionId> {
        let id = u32::try_from(self.reference.id).ok()?;
        (self.reference.collection == CollectionId::COLLECTION).then_some(CollectionId(id))
    }
}

impl From<Ref> for Value {
    fn from(Ref { database, reference }: Ref) -> Self {
        match database {
            Some(database) => Self::runtime(Scoped { database, reference }),
            None => reference.into(),
        }
    }
}

impl Cast<'_> for Ref {
    fn cast(value: &Value) -> Result<Self> {
        Self::of(value).ok_or_else(|| Failure::expected(&[Type::Ref], value))
    }
}

impl DatabaseRef {
    pub(super) fn id(&self) -> DatabaseId {
        DatabaseId(self.0.reference.id.cast_unsigned())
    }
}

impl Cast<'_> for DatabaseRef {
    fn cast(value: &Value) -> Result<Self> {
        Ref::of_kind(value, CollectionId::DATABASE, Type::DatabaseRef).map(Self)
    }
}

fn new_id(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    arguments.only::<()>()?;
    Ok(evaluator.transaction.new_id().to_string().into())
}

fn named(evaluator: &mut Evaluator, arguments: Arguments, kind: CollectionId) -> Result<Value> {
    let (name, scope): (&Text, Option<DatabaseRef>) = arguments.cast()?;
    let database = scope.as_ref().map(DatabaseRef::id);
    if let Some(id) = evaluator.id_of(database, kind, name)? {
        return Ok(Ref::new(database, Reference::new(kind, id)).into());
    }
    let databases = database.map(|it| evaluator.database_names(it)).transpose()?.flatten().unwrap_or_default();
    Ok(Value::runtime(Unresolved(RefPath { databases, ..RefPath::named(kind, name.clone()) })))
}

fn native(arguments: Arguments, kind: CollectionId) -> Result<Value> {
    let database = match arguments.only::<&Value>()? {
        Value::Null => None,
        scope => {
            let wrong = |_| Failure::expected(&[Type::DatabaseRef, Type::Null], scope).at(arguments.name());
            Some(DatabaseRef::cast(scope).map_err(wrong)?.id())
        }
    };
    Ok(Ref::new(database, collection_ref(kind)).into())
}

fn document_ref(_: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (collection, id, scope): (&Value, &Value, Option<DatabaseRef>) = arguments.cast()?;
    let id = match id {
        Value::String(digits) => parse_id(digits),
        other => other.as_integer().ok_or_else(|| Failure::expected(&[Type::String, Type::Number], other)),
    };
    let id = id.map_err(|failure| failure.at("id"));
    let found = Ref::of(collection).and_then(|it| Some((it.database, it.as_collection()?)));
    let description = match (found, collection.downcast()) {
        (Some((_, kind)), _) if kind.is_named() => "Regular Class Ref expected, Schema Class Ref provided.".to_owned(),
        (Some((database, collection)), _) => {
            // As in Fauna, this is the database that holds `scope`, and not `scope` itself.
            let database = scope.map_or(database, |scope| scope.0.database);
            return Ok(Ref::new(database, Reference::new(collection, id?)).into());
        }
        (_, Some(Unresolved(path))) if path.type_of() == Type::CollectionRef && path.name.is_some() => {
            return Ok(Value::runtime(Unresolved(RefPath { id: Some(id?), ..path.clone() })));
        }
        _ => Type::mismatch(&[Type::CollectionRef], Type::of(collection)),
    };
    Err(id.err().into_iter().fold(Failure::invalid_argument(description).at("ref"), Failure::and))
}

pub(crate) fn parse_id(digits: &str) -> Result<i64> {
    digits.parse().map_err(|_| {
        Failure::invalid_argument(match digits.bytes().all(|byte| byte.is_ascii_digit()) {
            true => format!("The id provided is too large: '{digits}'"),
            false => format!("Number or numeric String expected, non-numeric '{digits}' provided."),
        })
    })
}

impl Evaluator<'_> {
    /// Reads in `database`, or in the query's own.
    pub(crate) fn within<T>(
        &mut self,
        database: Option<DatabaseId>,
        work: impl FnOnce(&mut Transaction) -> dunlin_model::Result<T>,
    ) -> Result<T> {
        Ok(match database {
            None => work(self.transaction)?,
            Some(database) => self.transaction.within(database, work)??,
        })
    }

    /// Looks up names, which any caller may do. A database that is gone has none.
    fn look_up<T>(
        &mut self,
        database: Option<DatabaseId>,
        work: impl FnOnce(&mut Transaction) -> dunlin_model::Result<Option<T>>,
    ) -> Result<Option<T>> {
        match self.transaction.visit(database.unwrap_or(self.transaction.database()), work) {
            Err(dunlin_model::Error::PermissionDenied) => Ok(None),
            result => Ok(result??),
        }
    }

    fn id_of(&mut self, database: Option<DatabaseId>, kind: CollectionId, name: &str) -> Result<Option<i64>> {
        self.look_up(database, |transaction| transaction.resolve_name(kind, name))
    }

    pub(crate) fn name_of(&mut self, database: Option<DatabaseId>, reference: &Reference) -> Result<Option<Text>> {
        self.look_up(database, |transaction| transaction.resolve_id(reference))
    }

    /// The ref that `path` spells.
    pub(crate) fn resolve(&mut self, path: &RefPath) -> Result<Value> {
        Ok(self.find_path(path)?.map_or_else(|| Value::runtime(Unresolved(path.clone())), Value::from))
    }

    fn find_path(&mut self, path: &RefPath) -> Result<Option<Ref>> {
        let mut database = None;
        for name in &path.databases {
            let Some(id) = self.id_of(database, CollectionId::DATABASE, name)? else { return Ok(None) };
            database = Some(DatabaseId(id.cast_unsigned()));
        }
        let named = match &path.name {
            None => Some(collection_ref(path.native)),
            Some(name) => self.id_of(database, path.native, name)?.map(|id| Reference::new(path.native, id)),
        };
        let named = named.map(|reference| Ref::new(database, reference));
        let Some(id) = path.id else { return Ok(named) };
        Ok(named.and_then(|it| Some(Ref::new(database, Reference::new(it.as_collection()?, id)))))
    }

    /// How a ref to a document of a native collection is spelled, unless its name is gone.
    pub(crate) fn path_of(&mut self, database: DatabaseId, reference: &Reference) -> Result<Option<RefPath>> {
        let Some(databases) = self.database_names(database)? else { return Ok(None) };
        let mut path = RefPath { databases, native: reference.collection, name: None, id: None };
        match Ref::new(None, reference.clone()).as_collection() {
            Some(native) if native.is_native() => path.native = native,
            _ if !reference.collection.is_named() => path.id = Some(reference.id),
            _ => match self.name_of(Some(database), reference)? {
                None => return Ok(None),
                name => path.name = name,
            },
        }
        Ok(Some(path))
    }

    /// The names that lead from the query's database to `database`, if any do.
    fn database_names(&mut self, mut database: DatabaseId) -> Result<Option<Vec<Text>>> {
        let (home, mut names) = (self.transaction.database(), Vec::new());
        while database != home && names.len() <= MAX_DATABASE_DEPTH {
            let Some(Ref { database: parent, reference }) = self.database_ref(database)? else { return Ok(None) };
            let Some(name) = self.name_of(parent, &reference)? else { return Ok(None) };
            names.insert(0, name);
            database = parent.unwrap_or(home);
        }
        Ok(Some(names))
    }

    /// The document that defines `database`.
    pub(super) fn database_ref(&mut self, database: DatabaseId) -> Result<Option<Ref>> {
        let (home, reference) =
            (self.transaction.database(), Reference::new(CollectionId::DATABASE, database.0.cast_signed()));
        Ok(self.transaction.parent_of(database)?.map(|parent| Ref::new((parent != home).then_some(parent), reference)))
    }
}
