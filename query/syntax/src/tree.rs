//! The syntax tree of expressions.
//!
//! Runs of operators, method calls and statements are flat lists, so only real nesting makes a
//! tree deeper, and the parser refuses nesting past [`MAX_DEPTH`](crate::MAX_DEPTH).

use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::{BinaryOperator, Source, Span, TypeExpr, UnaryOperator, with_stack};

/// The variable that a leading dot stands for, in a short lambda (`.age > 3`) or a projection.
/// Users cannot write it, because `$` is no part of an identifier.
pub const THIS: &str = "$this";

/// The variable that stands for a template's value number `index`, counted from 0 in text order.
pub fn hole_name(index: usize) -> Arc<str> {
    format!("${index}").into()
}

/// A parsed query.
#[derive(Clone, Debug)]
pub struct Query {
    /// The text that the spans point into.
    pub source: Source,
    /// Always an [`ExprKind::Block`].
    pub body: Expr,
    /// The variable and the place of each of a template's values, in text order.
    pub holes: Box<[Name]>,
}

/// A name, and where it was written.
#[derive(Clone, Debug)]
pub struct Name {
    /// The name itself.
    pub text: Arc<str>,
    /// Where it stands.
    pub span: Span,
}

/// An expression.
pub struct Expr {
    /// What it is.
    pub kind: ExprKind,
    /// Its whole text.
    pub span: Span,
}

impl Clone for Expr {
    fn clone(&self) -> Self {
        with_stack(|| Self { kind: self.kind.clone(), span: self.span })
    }
}

impl fmt::Debug for Expr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_stack(|| self.kind.fmt(out))
    }
}

/// The forms of expression.
#[derive(Clone, Debug)]
pub enum ExprKind {
    /// `null`, `1`, `'text'`.
    Literal(Literal),
    /// A variable, a module, a collection, a function, [`THIS`], or a template's value.
    Variable(Arc<str>),
    /// `"Hello, #{name}"`.
    Interpolation(Box<[StringPart]>),
    /// `[a, b]`, and also `(a, b)` and `()`.
    Array(Box<[Expr]>),
    /// `{ a: 1 }`. The names are distinct.
    Object(Box<[Field]>),
    /// `(a)`. It ends the reach of a `?.` inside it.
    Group(Box<Expr>),
    /// `{ let a = 1; a }`.
    Block(Box<Block>),
    /// `if (a) b else c`.
    If(Box<If>),
    /// `at (time) body`.
    At(Box<At>),
    /// `x => x.a`, or `.a`.
    Lambda(Arc<Lambda>),
    /// `-a`.
    Unary(Box<Unary>),
    /// `a + b - c`.
    Operators(Box<Operators>),
    /// `a.b(c)[d]!`.
    Chain(Box<Chain>),
    /// `a { b, c: .d }`.
    Projection(Box<Projection>),
}

/// A constant.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// `null`.
    Null,
    /// `true` or `false`.
    Boolean(bool),
    /// A whole number that fits in 32 bits.
    Int(i32),
    /// A whole number that needs 64 bits.
    Long(i64),
    /// A number with a fraction or an exponent.
    Double(f64),
    /// A string without interpolation, with its escapes resolved.
    String(Arc<str>),
}

/// A piece of an interpolated string.
#[derive(Clone, Debug)]
pub enum StringPart {
    /// Text, with its escapes resolved.
    Text(Arc<str>),
    /// `#{expression}`.
    Expr(Expr),
}

/// A field of an object or a projection.
#[derive(Clone, Debug)]
pub struct Field {
    /// Its key.
    pub name: Name,
    /// Its value.
    pub value: Expr,
}

/// Statements, and the expression that gives the block its value.
#[derive(Clone, Debug)]
pub struct Block {
    /// All but the last.
    pub statements: Box<[Statement]>,
    /// The last.
    pub result: Expr,
}

/// One step of a block.
#[derive(Clone, Debug)]
pub enum Statement {
    /// Binds a name for the rest of the block. The value cannot see the name.
    Let {
        /// The new variable.
        name: Name,
        /// The type after the colon.
        annotation: Option<Box<TypeExpr>>,
        /// What it is bound to.
        value: Expr,
    },
    /// Evaluated for its effects.
    Expr(Expr),
}

/// A choice.
#[derive(Clone, Debug)]
pub struct If {
    /// What decides.
    pub condition: Expr,
    /// The value when it is true.
    pub then: Expr,
    /// The value when it is false.
    pub otherwise: Option<Expr>,
}

/// A read of the past.
#[derive(Clone, Debug)]
pub struct At {
    /// When to read.
    pub time: Expr,
    /// What to evaluate then.
    pub body: Expr,
}

/// A function's text. Closures share it.
#[derive(Clone, Debug)]
pub struct Lambda {
    /// The fixed parameters. A short lambda has one, named [`THIS`]. One named `_` binds nothing.
    pub parameters: Box<[Name]>,
    /// `...rest`, which receives the remaining arguments as an array.
    pub rest: Option<Name>,
    /// What a call evaluates.
    pub body: Expr,
    /// The text that the spans point into.
    pub source: Source,
    pub(crate) free_variables: OnceLock<Box<[Arc<str>]>>,
}

impl Lambda {
    /// A function of `parameters` whose spans point into `source`.
    pub fn new(parameters: Box<[Name]>, rest: Option<Name>, body: Expr, source: Source) -> Self {
        Self { parameters, rest, body, source, free_variables: OnceLock::new() }
    }

    /// Whether it is written with a leading dot in place of a parameter.
    pub fn is_short(&self) -> bool {
        matches!(&*self.parameters, [only] if &*only.text == THIS)
    }

    /// The variables that the body uses and does not bind, each once, in order of first use.
    /// Modules, collections and a template's values are among them.
    pub fn free_variables(&self) -> &[Arc<str>] {
        self.free_variables.get_or_init(|| crate::variables::free_in_lambda(self))
    }
}

/// A prefix operator and its operand.
#[derive(Clone, Debug)]
pub struct Unary {
    /// Which operator.
    pub operator: UnaryOperator,
    /// Where the operator stands.
    pub operator_span: Span,
    /// What it applies to.
    pub operand: Expr,
}

/// Infix operators to apply strictly from left to right: the parser has resolved precedence, so
/// `a * b + c * d` is `a`, then `* b`, then `+ (c * d)`.
#[derive(Clone, Debug)]
pub struct Operators {
    /// The leftmost operand.
    pub first: Expr,
    /// At least one operation.
    pub rest: Box<[Operation]>,
}

/// An infix operator and its right operand. The left one is the result so far.
#[derive(Clone, Debug)]
pub struct Operation {
    /// Which operator.
    pub operator: BinaryOperator,
    /// Where the operator stands.
    pub operator_span: Span,
    /// Its right operand.
    pub operand: Expr,
}

/// A value and the steps taken from it. Once a `?.` meets null, every later step but `!` is skipped.
#[derive(Clone, Debug)]
pub struct Chain {
    /// Where it starts.
    pub base: Expr,
    /// At least one step.
    pub links: Box<[Link]>,
}

/// One step of a [`Chain`].
#[derive(Clone, Debug)]
pub enum Link {
    /// `.name` or `?.name`.
    Field {
        /// The field.
        name: Name,
        /// Whether it is written `?.`.
        optional: bool,
    },
    /// `.name(a)` or `?.name(a)`.
    Method {
        /// The method, or a field that holds a function.
        name: Name,
        /// Whether `?.` comes before the name.
        optional: bool,
        /// The call. It is optional in `.name?.(a)`.
        arguments: Arguments,
    },
    /// `(a)` or `?.(a)`.
    Call(Arguments),
    /// `[a]` or `?.[a]`.
    Index(Arguments),
    /// `!`.
    NonNull(Span),
}

impl Link {
    /// Where the step stands, without its leading dot.
    pub fn span(&self) -> Span {
        match self {
            Link::Field { name, .. } => name.span,
            Link::Method { name, arguments, .. } => name.span.to(arguments.span),
            Link::Call(arguments) | Link::Index(arguments) => arguments.span,
            Link::NonNull(span) => *span,
        }
    }
}

/// What stands between the brackets of a call or an index.
#[derive(Clone, Debug)]
pub struct Arguments {
    /// The expressions.
    pub values: Box<[Expr]>,
    /// Whether `?.` comes before the opening bracket.
    pub optional: bool,
    /// The brackets and all between them.
    pub span: Span,
}

/// A choice of fields from an object or a document, or from each element of an array or a set.
#[derive(Clone, Debug)]
pub struct Projection {
    /// What to project.
    pub base: Expr,
    /// A short lambda whose body is an [`ExprKind::Object`]: `{ a, b: .c }` is held as
    /// `$this => { a: $this.a, b: $this.c }`.
    pub shape: Arc<Lambda>,
}
