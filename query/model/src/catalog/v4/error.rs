//! Why a write from FQL v4 is refused.

use crate::{ConstraintFailure, Error, Step, Value};

/// A refusal in the terms of FQL v4.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum V4Error {
    /// `validation failed`.
    #[error("Document data is not valid.")]
    Validation(Vec<ValidationFailure>),
    /// One `schema validation failed` for each message.
    #[error("{}", .0.join("\n"))]
    Schema(Vec<String>),
    /// `instance not unique`.
    #[error("Document is not unique.")]
    NotUnique,
    /// `instance already exists`.
    #[error("Document already exists.")]
    AlreadyExists,
    /// One `check constraint failure` for each message.
    #[error("{}", .0.join("\n"))]
    Check(Vec<String>),
    /// `move database error`, with the reason.
    #[error("{0}")]
    Move(String),
    /// `invalid object in container`.
    #[error("Object is not allowed in a container")]
    InContainer,
}

/// One thing that is wrong with the parameters of a write.
#[derive(Debug, Clone, PartialEq)]
pub struct ValidationFailure {
    /// The path to it.
    pub field: Vec<Value>,
    /// Its kind, such as `invalid type`.
    pub code: &'static str,
    /// What is wrong.
    pub description: String,
}

impl Error {
    /// The same refusal as an [`Error::V4`], if FQL v4 has its own terms for it.
    pub fn into_v4(self) -> Self {
        let is_check = |it: &ConstraintFailure| it.paths.is_empty() && it.message.contains("check constraint `");
        Self::V4(match self {
            Self::DocumentExists { .. } => V4Error::AlreadyExists,
            Self::Constraint { failures, .. } => match failures.first() {
                Some(first) if first.message == "Failed unique constraint" => V4Error::NotUnique,
                Some(first) if is_check(first) => V4Error::Check(failures.into_iter().map(|it| it.message).collect()),
                _ => V4Error::Schema(failures.iter().map(ToString::to_string).collect()),
            },
            Self::InvalidSchema(problems) => V4Error::Schema(problems.into_iter().map(|it| it.message).collect()),
            other => return other,
        })
    }

    /// [`Error::into_v4`] for a write to the catalog, where a failure at a field is one of validation.
    pub(super) fn into_v4_catalog(self) -> Self {
        let failures = self.failures().iter().filter(|it| it.message != "Failed unique constraint");
        let failures: Vec<_> = failures.filter_map(ValidationFailure::of).collect();
        if failures.is_empty() { self.into_v4() } else { V4Error::Validation(failures).into() }
    }
}

impl ValidationFailure {
    fn of(failure: &ConstraintFailure) -> Option<Self> {
        let name = |step: &Step| if let Step::Field(name) = step { Some(name.clone().into()) } else { None };
        let path = failure.paths.first()?;
        let code = match path.first_field() {
            Some("current_password") => "invalid password",
            Some("jwks_uri") => "invalid uri",
            _ if failure.message.contains("arity") => "invalid arity",
            _ => "validation failure",
        };
        Some(Self { field: path.0.iter().filter_map(name).collect(), code, description: failure.message.clone() })
    }
}
