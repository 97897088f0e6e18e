//! The grammars of FQL v10 and FSL: parser, syntax tree, printer and diagnostics.
//!
//! This crate knows no values, no schema and no storage. A parsed [`Query`] is immutable and can
//! be shared between threads; a template's values are variables in it, so it serves for any values.

mod diagnostic;
mod excerpt;
mod operator;
mod parser;
mod print;
mod schema_tree;
mod source;
mod text;
mod tree;
mod type_tree;
mod variables;

pub use diagnostic::{Diagnostic, DiagnosticKind};
pub use operator::{BinaryOperator, UnaryOperator};
pub use parser::{
    MAX_DEPTH, PathStep, check_item_names, is_incomplete, parse_expression, parse_field_type, parse_lambda, parse_path,
    parse_printed_lambda, parse_query, parse_schema, parse_type,
};
pub use schema_tree::*;
pub use source::{HOLE, Source, Span};
pub use text::{is_identifier, quote, write_quoted};
pub use tree::*;
pub use type_tree::{FunctionType, ObjectRest, ParameterType, TypeExpr, TypeKind};

/// Runs one step of a recursive walk, on a new piece of stack if the present one is nearly full.
pub fn with_stack<T>(step: impl FnOnce() -> T) -> T {
    /// More than the frames between two steps of any walk, even unoptimized.
    const RED_ZONE_BYTES: usize = 128 * 1024;
    const SEGMENT_BYTES: usize = 2 * 1024 * 1024;
    stacker::maybe_grow(RED_ZONE_BYTES, SEGMENT_BYTES, step)
}
