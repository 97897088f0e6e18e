//! The types that values have at run time.

use dunlin_model::{Rank, Value};

/// What sort of value something is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is the type of the same name")]
pub enum Kind {
    Null,
    Boolean,
    Int,
    Long,
    Double,
    String,
    Bytes,
    Time,
    TransactionTime,
    Date,
    Uuid,
    Id,
    Array,
    Object,
    Document,
    Set,
    Cursor,
    EventSource,
    Function,
    Module,
}

impl Kind {
    pub(crate) const COUNT: usize = Self::Module as usize + 1;

    /// The kind of `value`.
    pub fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Boolean(_) => Self::Boolean,
            Value::Int(_) => Self::Int,
            Value::Long(_) => Self::Long,
            Value::Double(_) => Self::Double,
            Value::String(_) => Self::String,
            Value::Bytes(_) => Self::Bytes,
            Value::Time(_) => Self::Time,
            Value::TransactionTime => Self::TransactionTime,
            Value::Date(_) => Self::Date,
            Value::Uuid(_) => Self::Uuid,
            Value::Id(_) => Self::Id,
            Value::Array(_) => Self::Array,
            Value::Object(_) => Self::Object,
            Value::Reference(_) => Self::Document,
            Value::Runtime(value) => match value.rank() {
                Rank::Reference => Self::Document,
                Rank::Set => Self::Set,
                Rank::Cursor => Self::Cursor,
                Rank::EventSource => Self::EventSource,
                Rank::Module => Self::Module,
                _ => Self::Function,
            },
        }
    }
}

/// How messages name the type of `value`.
pub fn type_name(value: &Value) -> String {
    let name = match value {
        Value::Null => "Null",
        Value::Boolean(_) => "Boolean",
        Value::Int(_) => "Int",
        Value::Long(_) => "Long",
        Value::Double(_) => "Double",
        Value::String(_) => "String",
        Value::Bytes(_) => "Bytes",
        Value::Time(_) => "Time",
        Value::TransactionTime => "TransactionTime",
        Value::Date(_) => "Date",
        Value::Uuid(_) => "UUID",
        Value::Id(_) => "ID",
        Value::Array(_) => "Array<Any>",
        Value::Object(_) => "{ *: Any }",
        Value::Reference(_) => "Doc",
        Value::Runtime(value) => return value.type_name().to_string(),
    };
    name.to_owned()
}
