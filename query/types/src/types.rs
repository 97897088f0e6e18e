//! Types as the checker holds them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock};

use dunlin_syntax::Literal;
use indexmap::IndexMap;

/// A type of more parts than this is `Any`. Parts are shared, so `[a, a]` can double a type with
/// each line of a query; counting them as a tree bounds every walk over one.
const MAX_PARTS: u32 = 8192;
/// A type nested deeper than this is `Any`, which bounds the stack of every walk, and of `Drop`.
const MAX_DEPTH: u32 = 48;
/// A union of more members than this is `Any`, since finding duplicates is quadratic.
pub(crate) const MAX_MEMBERS: usize = 256;
/// An object with a longer key than this is `Any`, so that looking up a field is one short step.
const MAX_KEY_BYTES: usize = 1024;

pub(crate) type Name = Arc<str>;

/// A static type. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Type(Arc<Node>);

#[derive(Debug)]
struct Node {
    kind: Kind,
    parts: u32,
    depth: u32,
    /// Equal types have equal fingerprints, so most comparisons need no walk.
    fingerprint: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    /// Fits everywhere, and everything fits it.
    Any,
    /// The type of what gives no value, such as `abort`.
    Never,
    /// The type of one value.
    Literal(Literal),
    /// The same for a value sent with the query. Its number keeps it apart from equal ones.
    Given(u32, Literal),
    /// A type of the library: `String`, `Set<Int>`.
    Named(Name, Vec<Type>),
    /// One of the types that a user's collection brings.
    Declared(Role, Name),
    Tuple(Vec<Type>),
    Object(Object),
    Function(Function),
    /// All of its members at once, which is how overloads are held.
    Intersection(Vec<Type>),
    /// Two or more members, none of them a union.
    Union(Vec<Type>),
    /// A generic parameter. As the type of a value it is as unknown as `Any`.
    Variable(Name),
    /// A lambda of the query, by its place in the checker's list.
    Closure(usize),
}

/// The three types of a collection `Boat`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// `BoatCollection`
    Collection,
    /// `Boat`
    Document,
    /// `NullBoat`
    Missing,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Object {
    pub fields: IndexMap<Name, Type>,
    /// The type of any other fields. Without it there are none.
    pub wildcard: Option<Type>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Function {
    pub parameters: Vec<Parameter>,
    pub rest: Option<Parameter>,
    pub result: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Parameter {
    pub name: Option<Name>,
    pub expected: Type,
}

macro_rules! constants {
    ($($name:ident = $value:expr;)*) => {$(
        pub(crate) static $name: LazyLock<Type> = LazyLock::new(|| $value);
    )*};
}

constants! {
    ANY = Type::new(Kind::Any);
    NEVER = Type::new(Kind::Never);
    NULL = Type::named("Null", []);
    BOOLEAN = Type::named("Boolean", []);
    NUMBER = Type::named("Number", []);
    INT = Type::named("Int", []);
    LONG = Type::named("Long", []);
    DOUBLE = Type::named("Double", []);
    STRING = Type::named("String", []);
    ID = Type::named("ID", []);
    TIME = Type::named("Time", []);
}

impl Type {
    /// The type that fits everywhere.
    pub fn any() -> Self {
        ANY.clone()
    }

    /// A type of the library, such as `Time` or `Set<Any>`.
    pub fn named(name: &str, arguments: impl Into<Vec<Type>>) -> Self {
        Self::new(Kind::Named(name.into(), arguments.into()))
    }

    /// The type of a string or a number that was sent with the query. Each has its own `number`.
    pub fn given(number: u32, value: Literal) -> Self {
        Self::new(Kind::Given(number, value))
    }

    /// An array of exactly these elements.
    pub fn tuple(elements: Vec<Type>) -> Self {
        Self::new(Kind::Tuple(elements))
    }

    /// An object of exactly these fields.
    pub fn object(fields: impl IntoIterator<Item = (Arc<str>, Type)>) -> Self {
        Self::new(Kind::Object(Object { fields: fields.into_iter().collect(), wildcard: None }))
    }

    /// A document of a user's collection.
    pub fn document(collection: &str) -> Self {
        Self::new(Kind::Declared(Role::Document, collection.into()))
    }

    /// A user's collection itself.
    pub fn collection(name: &str) -> Self {
        Self::new(Kind::Declared(Role::Collection, name.into()))
    }

    pub(crate) fn new(kind: Kind) -> Self {
        let mut hasher = DefaultHasher::new();
        std::mem::discriminant(&kind).hash(&mut hasher);
        match &kind {
            Kind::Literal(Literal::String(name)) | Kind::Named(name, _) | Kind::Declared(_, name) => {
                // A prefix, because the text may be huge and the same literal met many times.
                name.as_bytes()[..name.len().min(64)].hash(&mut hasher);
            }
            Kind::Literal(Literal::Int(value)) => value.hash(&mut hasher),
            Kind::Literal(Literal::Long(value)) => value.hash(&mut hasher),
            Kind::Literal(Literal::Double(value)) => value.to_bits().hash(&mut hasher),
            Kind::Given(number, _) => number.hash(&mut hasher),
            Kind::Object(object) if object.fields.keys().any(|key| key.len() > MAX_KEY_BYTES) => return Self::any(),
            Kind::Object(object) => object.fields.keys().min().hash(&mut hasher),
            _ => {}
        }
        let (mut parts, mut depth, mut fingerprint) = (1u32, 0, hasher.finish());
        kind.for_each_part(|part| {
            parts = parts.saturating_add(part.0.parts);
            depth = depth.max(part.0.depth + 1);
            // A sum, since objects with their fields in another order are equal.
            fingerprint = fingerprint.wrapping_add(part.0.fingerprint.wrapping_mul(part.0.fingerprint | 1));
        });
        if parts > MAX_PARTS || depth > MAX_DEPTH {
            return Self::any();
        }
        Self(Arc::new(Node { kind, parts, depth, fingerprint }))
    }

    pub(crate) fn literal(literal: &Literal) -> Self {
        if *literal == Literal::Null { NULL.clone() } else { Self::new(Kind::Literal(literal.clone())) }
    }

    pub(crate) fn function(parameters: impl IntoIterator<Item = (Name, Type)>, result: Type) -> Self {
        let parameters = parameters.into_iter().map(|(name, expected)| Parameter { name: Some(name), expected });
        Self::new(Kind::Function(Function { parameters: parameters.collect(), rest: None, result }))
    }

    /// The type of a value that has any one of `types`.
    pub(crate) fn union(types: impl IntoIterator<Item = Type>) -> Self {
        let mut members: Vec<Type> = Vec::new();
        for next in types {
            // The members of one union are already distinct from each other.
            let earlier = members.len();
            for member in next.members() {
                if !members[..earlier].contains(member) {
                    members.push(member.clone());
                }
            }
            if members.len() > MAX_MEMBERS {
                return Self::any();
            }
        }
        match <[Type; 1]>::try_from(members) {
            Ok([only]) => only,
            Err(members) if members.is_empty() => NEVER.clone(),
            Err(members) => Self::new(Kind::Union(members)),
        }
    }

    pub(crate) fn or_null(self) -> Self {
        Self::union([self, NULL.clone()])
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub(crate) fn parts(&self) -> usize {
        self.0.parts as usize
    }

    /// The alternatives: a union's members, none for `Never`, or else the type itself.
    pub(crate) fn members(&self) -> &[Type] {
        match self.kind() {
            Kind::Union(members) => members,
            Kind::Never => &[],
            _ => std::slice::from_ref(self),
        }
    }

    pub(crate) fn is_unknown(&self) -> bool {
        matches!(self.kind(), Kind::Any | Kind::Variable(_))
    }

    pub(crate) fn as_literal(&self) -> Option<&Literal> {
        match self.kind() {
            Kind::Literal(literal) | Kind::Given(_, literal) => Some(literal),
            _ => None,
        }
    }

    /// The named type whose methods a literal or a tuple has. Any other type is its own.
    pub(crate) fn widened(&self) -> Type {
        match (self.as_literal(), self.kind()) {
            (Some(Literal::Null), _) => NULL.clone(),
            (Some(Literal::Boolean(_)), _) => BOOLEAN.clone(),
            (Some(Literal::Int(_)), _) => INT.clone(),
            (Some(Literal::Long(_)), _) => LONG.clone(),
            (Some(Literal::Double(_)), _) => DOUBLE.clone(),
            (Some(Literal::String(_)), _) => STRING.clone(),
            (None, Kind::Tuple(elements)) => Self::named("Array", [Self::union(elements.iter().cloned())]),
            (None, _) => self.clone(),
        }
    }

    /// Whether `test` holds for this type or any inside it.
    pub(crate) fn contains(&self, test: &mut impl FnMut(&Type) -> bool) -> bool {
        let mut found = test(self);
        self.kind().for_each_part(|part| found = found || part.contains(test));
        found
    }

    /// This type with each part for which `change` gives another replaced by it.
    pub(crate) fn replace(&self, change: &mut impl FnMut(&Type) -> Option<Type>) -> Type {
        if let Some(changed) = change(self) {
            return changed;
        }
        if self.0.depth == 0 {
            return self.clone();
        }
        let mut kind = self.kind().clone();
        kind.for_each_part_mut(|part| *part = part.replace(change));
        match kind {
            Kind::Union(members) => Self::union(members),
            kind => Self::new(kind),
        }
    }

    /// This type with `element` for the generic parameter `A`.
    pub(crate) fn with_element(&self, element: &Type) -> Type {
        self.replace(&mut |part| matches!(part.kind(), Kind::Variable(name) if &**name == "A").then(|| element.clone()))
    }

    /// This type with `Number` for each narrower kind of number, which arithmetic never gives.
    pub(crate) fn with_any_number(&self) -> Type {
        self.replace(&mut |part| matches!(part.kind(), Kind::Named(name, _) if is_number(name)).then(|| NUMBER.clone()))
    }
}

pub(crate) fn is_number(name: &str) -> bool {
    matches!(name, "Number" | "Int" | "Long" | "Double" | "Float")
}

impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || (self.0.fingerprint == other.0.fingerprint && self.0.kind == other.0.kind)
    }
}

impl Kind {
    pub(crate) fn for_each_part(&self, mut visit: impl FnMut(&Type)) {
        match self {
            Kind::Named(_, parts) | Kind::Tuple(parts) | Kind::Intersection(parts) | Kind::Union(parts) => {
                parts.iter().for_each(visit);
            }
            Kind::Object(object) => object.fields.values().chain(&object.wildcard).for_each(visit),
            Kind::Function(function) => {
                function.parameters.iter().chain(&function.rest).for_each(|parameter| visit(&parameter.expected));
                visit(&function.result);
            }
            _ => {}
        }
    }

    fn for_each_part_mut(&mut self, mut visit: impl FnMut(&mut Type)) {
        match self {
            Kind::Named(_, parts) | Kind::Tuple(parts) | Kind::Intersection(parts) | Kind::Union(parts) => {
                parts.iter_mut().for_each(visit);
            }
            Kind::Object(object) => object.fields.values_mut().chain(&mut object.wildcard).for_each(visit),
            Kind::Function(function) => {
                let parameters = function.parameters.iter_mut().chain(&mut function.rest);
                parameters.for_each(|parameter| visit(&mut parameter.expected));
                visit(&mut function.result);
            }
            _ => {}
        }
    }
}

impl Function {
    pub(crate) fn accepts(&self, arguments: usize) -> bool {
        arguments == self.parameters.len() || (arguments > self.parameters.len() && self.rest.is_some())
    }
}
