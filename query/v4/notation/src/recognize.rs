//! Questions that a shell asks about a text before it runs it.

use crate::builders::Builder;
use crate::parser::parse;
use crate::scanner::{Kind, Scanner};

/// The builders that FQL v10 can call too.
const SHARED_WITH_V10: [&str; 8] =
    ["AccessProvider", "Bytes", "Collection", "Database", "Date", "Function", "Role", "Time"];

/// Whether `text` is not whole, and more lines could make it so.
pub fn is_incomplete(text: &str) -> bool {
    parse(text, 0).is_err_and(|error| error.is_incomplete)
}

/// Whether `text` uses something that only v4 has before anything that only v10 has. It need not be whole or valid.
///
/// A database can still give such a text a meaning in v10, with a function or a collection named like a builder.
pub fn is_plainly_v4(text: &str) -> bool {
    let mut scanner = Scanner::new(text, 0);
    let (mut before, mut previous) = (Kind::End, Kind::End);
    while let Ok(token) = scanner.token() {
        match (&before, &previous, &token.kind) {
            (_, Kind::Word("const"), Kind::Word(_)) => return true,
            (Kind::Symbol("."), Kind::Word(name), Kind::Symbol("(")) => return Builder::named(name).is_some(),
            (_, Kind::Word(name), Kind::Symbol("(")) if is_only_v4(name) => return true,
            (_, Kind::Word("q"), Kind::Symbol(".")) => {}
            (_, _, Kind::Symbol("(" | ")" | "[" | "]" | "{" | "}" | "," | ":" | ";" | "=" | "=>")) => {}
            (_, _, Kind::Symbol(_) | Kind::End) => return false,
            _ => {}
        }
        before = std::mem::replace(&mut previous, token.kind);
    }
    false
}

fn is_only_v4(name: &str) -> bool {
    Builder::named(name).is_some() && !SHARED_WITH_V10.contains(&name)
}
