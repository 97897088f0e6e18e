//! The model's errors in v4's words.

use dunlin_model::{CollectionId, Error};

use crate::{ApiVersion, Failure, ValidationFailure};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Stopped(stop) => stop.into(),
            Error::PermissionDenied => Self::permission_denied(),
            Error::DocumentNotFound { reference, .. } => Self::not_found(reference.collection),
            Error::ValueTooLarge(reason) => Self::too_large(reason),
            other => Self::invalid_argument(other.to_string()),
        }
    }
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
