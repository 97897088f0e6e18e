//! What follows a secret's first colon: `[child/grandchild:]persona`.

use super::Role;

/// Where and as whom a secret asks to act.
#[derive(Debug, PartialEq)]
pub(super) struct Scope<'a> {
    path: Option<&'a str>,
    pub(super) persona: Persona<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Persona<'a> {
    BuiltIn(Role),
    /// `@role/name`
    Role(&'a str),
    /// `@doc/collection/id`
    Document(&'a str, i64),
}

/// The last two are v4's older spellings.
const DOCUMENT_PREFIXES: [&str; 3] = ["@doc/", "collections/", "classes/"];

impl<'a> Scope<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let (path, persona) = text.split_once(':').map_or((None, text), |(path, persona)| (Some(path), persona));
        let persona = if let Some(name) = persona.strip_prefix("@role/") {
            Persona::Role(name)
        } else if let Some(document) = DOCUMENT_PREFIXES.iter().find_map(|prefix| persona.strip_prefix(prefix)) {
            let (collection, id) = document.split_once('/')?;
            Persona::Document(collection, id.parse().ok()?)
        } else {
            Persona::BuiltIn(Role::from_name(persona)?)
        };
        Some(Self { path, persona })
    }

    /// Whether a key with `role` may take it. A server key could make a token for the document anyway.
    pub(super) fn is_open_to(&self, role: Option<Role>) -> bool {
        let is_own_document = self.path.is_none() && matches!(self.persona, Persona::Document(..));
        role == Some(Role::Admin) || role == Some(Role::Server) && is_own_document
    }

    /// The names of the databases that lead down from the secret's own.
    pub(super) fn descent(&self) -> impl Iterator<Item = &'a str> {
        self.path.into_iter().flat_map(|path| path.trim_end_matches('/').split('/'))
    }
}
