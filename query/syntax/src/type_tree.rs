//! The syntax tree of types.

use std::fmt;

use crate::{Literal, Name, Span, with_stack};

/// A type as it is written.
pub struct TypeExpr {
    /// What it is.
    pub kind: TypeKind,
    /// Its whole text.
    pub span: Span,
}

impl Clone for TypeExpr {
    fn clone(&self) -> Self {
        with_stack(|| Self { kind: self.kind.clone(), span: self.span })
    }
}

impl fmt::Debug for TypeExpr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_stack(|| self.kind.fmt(out))
    }
}

/// The forms of type.
#[derive(Clone, Debug)]
pub enum TypeKind {
    /// `_`.
    Placeholder,
    /// `1`, `"a"`, `true`: the type of that one value.
    Literal(Literal),
    /// `String`, `Any`, `Array<Int>`.
    Named(Name, Box<[TypeExpr]>),
    /// `{ a: Int, *: Any }`.
    Object(Box<[(Name, TypeExpr)]>, ObjectRest),
    /// `[Int, String]`.
    Tuple(Box<[TypeExpr]>),
    /// `(a: Int, rest: ...String) => Int`.
    Function(Box<FunctionType>),
    /// `A | B`.
    Union(Box<[TypeExpr]>),
    /// `A & B`.
    Intersection(Box<[TypeExpr]>),
    /// `A?`.
    Nullable(Box<TypeExpr>),
}

/// What an object type says of the fields that it does not list.
#[derive(Clone, Debug)]
pub enum ObjectRest {
    /// Nothing: there are none.
    Closed,
    /// `*: T`: any others have this type.
    Wildcard(Box<TypeExpr>),
    /// `...`: any value that has the listed fields will do.
    Open,
}

/// The type of a function.
#[derive(Clone, Debug)]
pub struct FunctionType {
    /// The fixed parameters.
    pub parameters: Box<[ParameterType]>,
    /// The parameter with `...`, with the type of each remaining argument.
    pub rest: Option<ParameterType>,
    /// What a call gives.
    pub result: TypeExpr,
}

/// A parameter in the type of a function.
#[derive(Clone, Debug)]
pub struct ParameterType {
    /// The name before the colon.
    pub name: Option<Name>,
    /// Its type.
    pub value: TypeExpr,
}
