//! The types that messages name.

use std::fmt;

use dunlin_model::{CollectionId, Rank, Value};

use crate::{Action, Page, Unresolved, is_commit_micros, reference_of};

/// The type of a value, or a family of types that a function accepts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each variant is the name of a type")]
pub enum Type {
    Any,
    Scalar,
    Number,
    Double,
    Integer,
    Boolean,
    String,
    Null,
    Action,
    Bytes,
    Uuid,
    TransactionTime,
    Object,
    Lambda,
    Iterable,
    ArrayOrPage,
    Page,
    Array,
    Identifier,
    Ref,
    CollectionRef,
    IndexRef,
    DatabaseRef,
    KeyRef,
    FunctionRef,
    RoleRef,
    AccessProviderRef,
    Set,
    Temporal,
    Time,
    Date,
    TimeUnit,
    Field,
}

impl Type {
    /// The type of `value`. A document and an event are objects.
    pub fn of(value: &Value) -> Self {
        if let Some(reference) = reference_of(value) {
            return Self::of_ref_in(reference.collection);
        }
        match value {
            _ if is_commit_micros(value) => Self::TransactionTime,
            Value::Null => Self::Null,
            Value::Boolean(_) => Self::Boolean,
            Value::Int(_) | Value::Long(_) | Value::Id(_) => Self::Integer,
            Value::Double(_) => Self::Double,
            Value::String(_) => Self::String,
            Value::Bytes(_) => Self::Bytes,
            Value::Time(_) => Self::Time,
            Value::TransactionTime => Self::TransactionTime,
            Value::Date(_) => Self::Date,
            Value::Uuid(_) => Self::Uuid,
            Value::Array(_) => Self::Array,
            _ if value.downcast::<Page>().is_some() => Self::Page,
            _ if value.downcast::<Action>().is_some() => Self::Action,
            _ => match (value.rank(), value.downcast::<Unresolved>()) {
                (_, Some(Unresolved(path))) => path.type_of(),
                (Rank::Set, _) => Self::Set,
                (Rank::Function, _) => Self::Lambda,
                _ => Self::Object,
            },
        }
    }

    pub(crate) fn of_ref_in(collection: CollectionId) -> Self {
        match collection {
            CollectionId::COLLECTION => Self::CollectionRef,
            CollectionId::INDEX => Self::IndexRef,
            CollectionId::DATABASE => Self::DatabaseRef,
            CollectionId::KEY => Self::KeyRef,
            CollectionId::FUNCTION => Self::FunctionRef,
            _ => Self::Ref,
        }
    }

    /// Whether it is some kind of ref.
    pub fn is_ref(self) -> bool {
        use Type::{AccessProviderRef, CollectionRef, DatabaseRef, FunctionRef, IndexRef, KeyRef, Ref, RoleRef};
        matches!(
            self,
            Ref | CollectionRef | IndexRef | DatabaseRef | KeyRef | FunctionRef | RoleRef | AccessProviderRef
        )
    }

    /// Whether values of it have no parts. Refs have none.
    pub fn is_scalar(self) -> bool {
        !matches!(self, Self::Object | Self::Array | Self::Page | Self::Set | Self::Lambda)
    }

    pub(crate) fn is_identifier(self) -> bool {
        self.is_ref() || matches!(self, Self::Identifier | Self::Set)
    }

    /// `A or B expected, C provided.`
    pub fn mismatch(expected: &[Self], provided: Self) -> String {
        let names: Vec<_> = expected.iter().map(Self::to_string).collect();
        match names.as_slice() {
            [] => format!("{provided} provided."),
            [only] => format!("{only} expected, {provided} provided."),
            [first, second] => format!("{first} or {second} expected, {provided} provided."),
            [most @ .., last] => format!("{}, or {last} expected, {provided} provided.", most.join(", ")),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Uuid => "UUID",
            Self::TransactionTime => "Unresolved Transaction Time",
            Self::Iterable => "Array, Set, or Page",
            Self::ArrayOrPage => "Array or Page",
            Self::CollectionRef => "Collection Ref",
            Self::IndexRef => "Index Ref",
            Self::DatabaseRef => "Database Ref",
            Self::KeyRef => "Key Ref",
            Self::FunctionRef => "User Function Ref",
            Self::RoleRef => "Role Ref",
            Self::AccessProviderRef => "Access Provider Ref",
            Self::TimeUnit => "Time Unit",
            Self::Field => "Field/Value",
            one_word => return write!(formatter, "{one_word:?}"),
        })
    }
}
