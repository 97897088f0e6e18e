//! The model's errors in v4's words.

use dunlin_model::{CollectionId, Error, V4Error, Value};

use crate::{ApiVersion, Failure, ValidationFailure};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.into_v4() {
            Error::Stopped(stop) => stop.into(),
            Error::PermissionDenied => Self::permission_denied(),
            Error::DocumentNotFound { reference, .. } => Self::not_found(reference.collection),
            Error::DocumentExists { .. } | Error::V4(V4Error::AlreadyExists) => {
                Self::already_exists(CollectionId(u32::MAX))
            }
            Error::V4(V4Error::Validation(failures)) => {
                Self::validation(&failures.iter().map(field).collect::<Vec<_>>())
            }
            Error::V4(V4Error::Schema(messages)) => each("schema validation failed", messages),
            Error::V4(V4Error::Check(messages)) => each("check constraint failure", messages),
            Error::V4(error @ V4Error::InContainer) => Self::new("invalid object in container", error.to_string()),
            Error::V4(V4Error::NotUnique) => {
                Self::worded("instance not unique", |version| format!("{} is not unique.", version.document_word()))
            }
            Error::Language(error) if error.code == "stack_overflow" => Self::new("stack overflow", error.message),
            Error::Language(error) => Self::new("transaction aborted", error.message),
            Error::InvalidTime(message) => Self::new("bad request", message),
            Error::ValueTooLarge(reason) => Self::too_large(reason),
            other => Self::invalid_argument(other.to_string()),
        }
    }
}

fn field(failure: &dunlin_model::ValidationFailure) -> ValidationFailure {
    let name = |step: &Value| step.as_str().map_or_else(|| step.as_integer().unwrap_or(0).to_string(), str::to_owned);
    let field = failure.field.iter().map(name).collect();
    ValidationFailure { field, code: failure.code, description: failure.description.clone() }
}

fn each(code: &'static str, messages: Vec<String>) -> Failure {
    let failures = messages.into_iter().map(|message| Failure::new(code, message));
    failures.reduce(Failure::and).unwrap_or_else(|| Failure::new(code, code))
}

impl Failure {
    /// The caller's role does not allow it.
    pub fn permission_denied() -> Self {
        Self::new("permission denied", "Insufficient privileges to perform the action.")
    }

    /// A document of `collection` does not exist.
    pub fn not_found(collection: CollectionId) -> Self {
        Self::worded("instance not found", |version| format!("{} not found.", noun(collection, version)))
    }

    /// A document of `collection` already has the id or the name.
    pub fn already_exists(collection: CollectionId) -> Self {
        Self::worded("instance already exists", |version| format!("{} already exists.", noun(collection, version)))
    }

    /// A write got these fields wrong.
    pub fn validation(failures: &[ValidationFailure]) -> Self {
        Self::worded("validation failed", |version| format!("{} data is not valid.", version.document_word()))
            .map(|error| error.failures = failures.to_vec())
    }
}

/// What a sentence that starts with a document of `collection` calls it.
fn noun(collection: CollectionId, version: ApiVersion) -> &'static str {
    match (crate::native_name(collection, version), version) {
        (None, ApiVersion::V2_1) => "Instance",
        (None, _) => "Document",
        (Some("classes"), _) => "Class",
        (Some("collections"), _) => "Collection",
        (Some("databases"), _) => "Database",
        (Some("indexes"), _) => "Index",
        (Some("keys"), _) => "Key",
        (Some("tokens"), _) => "Token",
        (Some("functions"), _) => "Function",
        (Some("roles"), _) => "Role",
        (Some("credentials"), _) => "Credentials",
        (Some(_), _) => "Access provider",
    }
}
