//! A recursive-descent parser that reads characters directly.
//!
//! There is no separate lexer, because what a character means depends on where it stands: strings
//! hold expressions, a minus may belong to a number, and a line break ends a statement unless the
//! next line opens with `.`, `?.`, `else` or a logical operator. So each rule skips its own white
//! space, of one of two kinds: `skip_spaces` stays on the line and `skip_lines` does not.
//!
//! No rule parses an expression twice, so time is linear in the input. Parsing stops at the first
//! error.

mod blocks;
mod chains;
mod defaults;
mod expressions;
mod items;
mod members;
mod numbers;
mod scanner;
mod strings;
mod types;

use std::sync::Arc;

pub use self::items::check_item_names;
use self::scanner::Parser;
use crate::text::is_visible;
use crate::{Diagnostic, Expr, ExprKind, FieldType, Item, Lambda, Link, Literal, Query, Source, Span, TypeExpr};

/// How deeply expressions or types may nest. It is far past what people or query builders write,
/// and keeps a tree shallow enough to drop on a small stack.
pub const MAX_DEPTH: usize = 500;

/// Errors are boxed inside the parser, to keep its results and stack frames small.
type Parsed<T> = Result<T, Box<Diagnostic>>;

/// Parses a whole query. Each [`HOLE`](crate::HOLE) in it becomes a variable.
pub fn parse_query(source: &Source) -> Result<Query, Diagnostic> {
    Parser::new(source).whole(|parser| {
        let body = parser.query()?;
        Ok(Query { source: source.clone(), body, holes: std::mem::take(&mut parser.holes).into() })
    })
}

/// Parses the body of a function or a predicate: `x => x.a`, or `(.a)`.
pub fn parse_lambda(source: &Source) -> Result<Arc<Lambda>, Diagnostic> {
    // Statements are more likely a body without its lambda than a slip in an expression, but a last `;` is a slip.
    let as_statements = |error| match parse_query(source) {
        Ok(query) if !source.text().trim_end().ends_with(';') => not_a_lambda(source, query.body.span),
        _ => error,
    };
    let expr = Parser::new(source).whole(Parser::expression).map_err(as_statements)?;
    match &expr.kind {
        ExprKind::Lambda(lambda) => return Ok(lambda.clone()),
        ExprKind::Group(inner) => {
            if let ExprKind::Lambda(lambda) = &inner.kind {
                return Ok(lambda.clone());
            }
        }
        _ => {}
    }
    Err(not_a_lambda(source, expr.span))
}

/// Parses what printing a [`Lambda`] gave. Unlike users' text, it may name a template's values, or be the
/// braces of a projection alone.
pub fn parse_printed_lambda(source: &Source) -> Result<Arc<Lambda>, Diagnostic> {
    let mut parser = Parser::new(source);
    parser.holes_have_names = true;
    let expr = parser.whole(|parser| match parser.shape()? {
        Some(shape) => Ok(Expr { span: shape.body.span, kind: ExprKind::Lambda(shape) }),
        None => parser.argument(),
    })?;
    match expr.kind {
        ExprKind::Lambda(lambda) => Ok(lambda),
        _ => Err(not_a_lambda(source, expr.span)),
    }
}

fn not_a_lambda(source: &Source, span: Span) -> Diagnostic {
    Diagnostic::error("Body must be a lambda expression.", source, span)
        .with_annotation("Expression is not a lambda.")
        .with_note(
            Diagnostic::hint("Declare a lambda.", source, Span { end: span.start, ..span }).with_suggestion("() => "),
        )
}

/// Parses a type.
pub fn parse_type(source: &Source) -> Result<TypeExpr, Diagnostic> {
    Parser::new(source).whole(Parser::type_expression)
}

/// Parses the type of a defined field, which may give defaults to nested fields.
pub fn parse_field_type(source: &Source) -> Result<FieldType, Diagnostic> {
    Parser::new(source).whole(Parser::type_with_defaults)
}

/// Parses one expression, such as a default or the value of a backfill.
pub fn parse_expression(source: &Source) -> Result<Expr, Diagnostic> {
    Parser::new(source).whole(Parser::expression)
}

/// Parses an FSL file. Whether the items' names clash is for [`check_item_names`] to say.
pub fn parse_schema(source: &Source) -> Result<Vec<Item>, Diagnostic> {
    if let Some(offset) = source.text().find('\0') {
        return Err(Diagnostic::error("Unexpected NUL character", source, Span::new(offset, offset + 1)));
    }
    Parser::new(source).items().map_err(|error| name_hidden_character(*error))
}

/// Files pick up characters that an excerpt cannot show, such as a no-break space from a web page.
fn name_hidden_character(error: Diagnostic) -> Diagnostic {
    let culprit = error.source.text().get(error.span.start as usize..).and_then(|rest| rest.chars().next());
    match culprit.filter(|&found| !is_visible(found) || (found.is_whitespace() && !found.is_ascii())) {
        Some(hidden) => error.with_annotation(format!("Remove the invisible character U+{:04X}", u32::from(hidden))),
        None => error,
    }
}

/// One step of a field path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PathStep {
    /// `.name` or `["name"]`.
    Field(Arc<str>),
    /// `[0]`.
    Index(u64),
}

/// Parses a field path such as `.address["zip code"][0]`.
pub fn parse_path(source: &Source) -> Result<Vec<PathStep>, Diagnostic> {
    Parser::new(source).whole(Parser::field_path)
}

impl Parser<'_> {
    fn field_path(&mut self) -> Parsed<Vec<PathStep>> {
        let expr = self.argument()?;
        let invalid = |span| self.error("Invalid field path", span);
        let ExprKind::Lambda(lambda) = &expr.kind else { return Err(invalid(expr.span)) };
        match &lambda.body.kind {
            ExprKind::Chain(chain) if lambda.is_short() => {
                chain.links.iter().map(|link| path_step(link).ok_or_else(|| invalid(link.span()))).collect()
            }
            _ => Err(invalid(expr.span)),
        }
    }
}

fn path_step(link: &Link) -> Option<PathStep> {
    match link {
        Link::Field { name, optional: false } => Some(PathStep::Field(name.text.clone())),
        Link::Index(arguments) if !arguments.optional => match &*arguments.values {
            [Expr { kind: ExprKind::Literal(literal), .. }] => match literal {
                Literal::String(name) => Some(PathStep::Field(name.clone())),
                Literal::Int(index) => u64::try_from(*index).ok().map(PathStep::Index),
                Literal::Long(index) => u64::try_from(*index).ok().map(PathStep::Index),
                _ => None,
            },
            _ => None,
        },
        _ => None,
    }
}

/// Whether `text` is not a query yet but more lines could make it one: it ends inside brackets, a
/// string or a comment, or after an operator or a `let`.
pub fn is_incomplete(text: &str) -> bool {
    !text.trim().is_empty()
        && parse_query(&Source::query(text)).is_err_and(|error| error.span.start as usize >= text.len())
        && parse_query(&Source::query(format!("{text}\n"))).is_err_and(|error| error.span.start as usize > text.len())
}
