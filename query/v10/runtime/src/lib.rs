//! The FQL v10 interpreter.
//!
//! An [`Interpreter`] walks a syntax tree inside one transaction of the model. It knows the language (operators,
//! closures, documents, lazy sets, cursors) and no method by name: those come from the [`Library`] that it is handed.
//! What it computes is turned into an [`Output`] before the commit, so that encoding it afterwards reads nothing.

mod call;
mod covered;
mod cursor;
mod document;
mod effect;
mod evaluate;
mod events;
mod failure;
mod function;
mod hint;
mod interpreter;
mod kind;
mod library;
mod limits;
mod method;
mod module;
mod note;
mod null;
mod number;
mod order;
mod output;
mod print;
mod set;
mod stored;
mod v4;
mod verbatim;

pub use call::{Call, FromValue, Id};
pub use cursor::{Cursor, Token};
pub use document::Document;
pub use effect::Effect;
pub use events::{Event, EventSource};
pub use failure::{Failure, Result};
pub use interpreter::{Evaluation, Interpreter, Options};
pub use kind::{Kind, type_name};
pub use library::{Library, Tables};
pub use limits::MAX_OUTPUT_DEPTH;
pub use method::{CollectionModule, Example, Method, Module, Prototype};
pub use module::{builtin_module_name, collection_of, deleted_collection};
pub use number::Number;
pub use order::{Ordering, compare, same};
pub use output::{DocumentKey, ModuleName, Output, OutputReference};
pub use set::{Set, Stage};
pub use stored::{definition_of, parse_code, run_code};
pub use v4::call_function;
pub use verbatim::Verbatim;
