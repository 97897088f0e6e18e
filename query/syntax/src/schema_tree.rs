//! The syntax tree of FSL, the schema language.
//!
//! An item is a list of members, and every member has the same outline: a kind, perhaps a name, and a setting, which
//! may be a block of further members. So one walk compares, describes or edits any item.

use std::sync::Arc;

use crate::{Expr, Lambda, Name, PathStep, Source, Span, TypeExpr};

/// A collection, a function, a role or an access provider.
#[derive(Clone, Debug)]
pub struct Item {
    /// Which of them it is.
    pub kind: ItemKind,
    /// Its name.
    pub name: Name,
    /// Its annotations, and then what follows its name, in text order.
    pub members: Vec<Member>,
    /// Its whole text, from the comment directly above it, if there is one.
    pub span: Span,
    /// Where its keyword stands.
    pub keyword: Span,
    /// Its braces and all between them.
    pub braces: Span,
    /// The file that the spans point into.
    pub source: Source,
}

/// The kinds of [`Item`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ItemKind {
    /// `collection`.
    Collection,
    /// `function`.
    Function,
    /// `role`.
    Role,
    /// `access provider`.
    AccessProvider,
}

impl ItemKind {
    /// Every kind, in order.
    pub const ALL: [Self; 4] = [Self::Collection, Self::Function, Self::Role, Self::AccessProvider];

    /// The words that open an item of this kind.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Collection => "collection",
            Self::Function => "function",
            Self::Role => "role",
            Self::AccessProvider => "access provider",
        }
    }
}

/// One part of an [`Item`], or of another member.
#[derive(Clone, Debug)]
pub struct Member {
    /// What it is.
    pub kind: MemberKind,
    /// The name after its keyword, or the name of a field.
    pub name: Option<Name>,
    /// What it is set to.
    pub setting: Setting,
    /// Its whole text.
    pub span: Span,
}

/// The kinds of [`Member`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MemberKind {
    /// `@alias(Name)`.
    Alias,
    /// `@role(Name)`.
    RunAs,
    /// A function's parameters and result.
    Signature,
    /// A function's block.
    Body,
    /// `name: Type = default`.
    Field,
    /// `compute name: Type = lambda`.
    Computed,
    /// `*: Type`.
    Wildcard,
    /// `index name { }`.
    Index,
    /// `terms [ ]`.
    Terms,
    /// `values [ ]`.
    Values,
    /// `unique [ ]`.
    Unique,
    /// `check name (lambda)`.
    Check,
    /// `history_days 1`.
    HistoryDays,
    /// `ttl_days 1`.
    TtlDays,
    /// `document_ttls true`.
    DocumentTtls,
    /// `migrations { }`.
    Migrations,
    /// A statement of a migrations block, by its keyword.
    Migration(&'static str),
    /// `privileges Resource { }`.
    Privileges,
    /// What a privilege allows, by its keyword.
    Action(&'static str),
    /// `membership Collection`.
    Membership,
    /// `predicate (lambda)`.
    Predicate,
    /// `issuer "text"`.
    Issuer,
    /// `jwks_uri "text"`.
    JwksUri,
    /// An access provider's `role Name`.
    Role,
}

impl MemberKind {
    /// Its keyword, or for the kinds that have none, what messages call it.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Alias => "alias",
            Self::RunAs | Self::Role => "role",
            Self::Signature => "signature",
            Self::Body => "body",
            Self::Field => "field",
            Self::Computed => "computed field",
            Self::Wildcard => "wildcard",
            Self::Index => "index",
            Self::Terms => "terms",
            Self::Values => "values",
            Self::Unique => "unique",
            Self::Check => "check",
            Self::HistoryDays => "history_days",
            Self::TtlDays => "ttl_days",
            Self::DocumentTtls => "document_ttls",
            Self::Migrations => "migrations",
            Self::Migration(keyword) | Self::Action(keyword) => keyword,
            Self::Privileges => "privileges",
            Self::Membership => "membership",
            Self::Predicate => "predicate",
            Self::Issuer => "issuer",
            Self::JwksUri => "jwks_uri",
        }
    }
}

/// What a [`Member`] is set to.
#[derive(Clone, Debug)]
pub enum Setting {
    /// Nothing follows its keyword and name.
    None,
    /// An annotation's argument.
    Name(Name),
    /// A whole number.
    Integer(i64),
    /// `true` or `false`.
    Boolean(bool),
    /// A string.
    Text(Arc<str>),
    /// The paths of an index or a constraint.
    Paths(Vec<IndexPath>),
    /// A type, and the default if there is one.
    Field(FieldType, Option<Expr>),
    /// A lambda, and for a computed field perhaps the type of its result.
    Lambda(Arc<Lambda>, Span, Option<TypeExpr>),
    /// A function's parameters, and its result if it has types.
    Signature(Vec<Parameter>, Option<TypeExpr>),
    /// A function's block.
    Body(Expr),
    /// The paths that a migration names, source first, and the value of a backfill.
    Migration(Vec<Vec<PathStep>>, Option<Expr>),
    /// Further members, and the braces around them.
    Block(Vec<Member>, Span),
}

impl Member {
    /// The members inside it, if it is a block.
    pub fn children(&self) -> &[Member] {
        if let Setting::Block(members, _) = &self.setting { members } else { &[] }
    }
}

/// A term or a value of an index: `.a`, `mva(.a)`, `desc(.a)`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexPath {
    /// The field.
    pub steps: Vec<PathStep>,
    /// Whether each element of an array gets an entry.
    pub multi_value: bool,
    /// Whether it sorts from high to low.
    pub descending: bool,
}

/// A parameter of a function.
#[derive(Clone, Debug)]
pub struct Parameter {
    /// Its name.
    pub name: Name,
    /// Its type.
    pub value: Option<TypeExpr>,
    /// Whether it is written with `...`.
    pub is_rest: bool,
}

/// The type of a defined field, whose nested fields may have defaults: `{ a: Int = 1 }`.
#[derive(Clone, Debug)]
pub struct FieldType {
    /// The type without the defaults.
    pub value: TypeExpr,
    /// The defaults, in text order.
    pub defaults: Vec<NestedDefault>,
}

/// A default inside a [`FieldType`].
#[derive(Clone, Debug)]
pub struct NestedDefault {
    /// The keys that lead to its field.
    pub path: Vec<Arc<str>>,
    /// The default.
    pub value: Expr,
}
