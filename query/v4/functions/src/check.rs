//! Questions about a value's type.

use dunlin_model::{CollectionId, Value};
use dunlin_v4_values::{Arguments, Document, Result, Type, is_set, native_collection, reference_of};

crate::table! {
    "is_array" => |_, arguments| is(arguments, &[Type::Array]),
    "is_boolean" => |_, arguments| is(arguments, &[Type::Boolean]),
    "is_bytes" => |_, arguments| is(arguments, &[Type::Bytes]),
    "is_date" => |_, arguments| is(arguments, &[Type::Date]),
    "is_double" => |_, arguments| is(arguments, &[Type::Double]),
    "is_integer" => |_, arguments| is(arguments, &[Type::Integer]),
    "is_lambda" => |_, arguments| is(arguments, &[Type::Lambda]),
    "is_null" => |_, arguments| is(arguments, &[Type::Null]),
    "is_number" => |_, arguments| is(arguments, &[Type::Integer, Type::Double]),
    "is_object" => |_, arguments| is(arguments, &[Type::Object, Type::Page]),
    "is_string" => |_, arguments| is(arguments, &[Type::String, Type::Action]),
    "is_uuid" => |_, arguments| is(arguments, &[Type::Uuid]),
    "is_timestamp" => |_, arguments| {
        Ok(matches!(arguments.only::<&Value>()?, Value::Time(_) | Value::TransactionTime).into())
    },
    "is_ref" => |_, arguments| Ok(Type::of(arguments.only()?).is_ref().into()),
    "is_set" => |_, arguments| Ok(is_set(arguments.only()?).into()),
    "is_doc" => |_, arguments| Ok(collection_of(arguments.only()?).is_some().into()),
    "is_collection" => |_, arguments| is_in(arguments, "collections"),
    "is_credentials" => |_, arguments| is_in(arguments, "credentials"),
    "is_database" => |_, arguments| is_in(arguments, "databases"),
    "is_function" => |_, arguments| is_in(arguments, "functions"),
    "is_index" => |_, arguments| is_in(arguments, "indexes"),
    "is_key" => |_, arguments| is_in(arguments, "keys"),
    "is_role" => |_, arguments| is_in(arguments, "roles"),
    "is_token" => |_, arguments| is_in(arguments, "tokens"),
}

fn is(arguments: Arguments<'_>, types: &[Type]) -> Result<Value> {
    Ok(types.contains(&Type::of(arguments.only()?)).into())
}

fn is_in(arguments: Arguments<'_>, native: &str) -> Result<Value> {
    Ok(collection_of(arguments.only()?).is_some_and(|collection| native_collection(native) == Some(collection)).into())
}

/// The collection of a document or a ref. The document need not exist, but each name in the ref must.
fn collection_of(value: &Value) -> Option<CollectionId> {
    let reference = value.downcast::<Document>().map_or(value, Document::reference);
    reference_of(reference).map(|reference| reference.collection)
}
