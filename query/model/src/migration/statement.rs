//! The statements in a definition's `migrations`.

use crate::{Code, CodeKind, MAX_TYPE_DEPTH, Path, Step, Value};

#[derive(Debug, Clone)]
pub(crate) enum Statement {
    Add(Path),
    AddWildcard,
    Backfill(Path, Code),
    Drop(Path),
    Move { from: Path, to: Path },
    MoveConflicts(Path),
    MoveWildcard(Path),
    Split { from: Path, to: Vec<Path> },
}

impl Statement {
    /// Reads `{ move: { field: ".a", to: ".b" } }` and its like.
    pub(crate) fn parse(statement: &Value) -> Option<Self> {
        let [(kind, Value::Object(parts))] = statement.as_object()?.entries() else { return None };
        let path = |name| Self::parse_path(parts.get(name)?);
        Some(match kind.as_str() {
            "add" => Self::Add(path("field")?),
            "add_wildcard" => Self::AddWildcard,
            "backfill" => {
                let value = parts.get("value")?.as_text()?.clone();
                Self::Backfill(path("field")?, Code::new(value, CodeKind::Expression, "*value*"))
            }
            "drop" => Self::Drop(path("field")?),
            "move" => Self::Move { from: path("field")?, to: path("to")? },
            "move_conflicts" => Self::MoveConflicts(path("into")?),
            "move_wildcard" => Self::MoveWildcard(path("into")?),
            "split" => {
                let to = parts.get("to")?.as_array()?.iter().map(Self::parse_path).collect::<Option<_>>()?;
                Self::Split { from: path("field")?, to }
            }
            _ => return None,
        })
    }

    /// A migration's path names fields only.
    pub(crate) fn parse_path(text: &Value) -> Option<Path> {
        let is_plain = |path: &Path| path.0.iter().all(|step| matches!(step, Step::Field(_)));
        Path::parse(text.as_str()?).filter(|path| is_plain(path) && path.0.len() <= MAX_TYPE_DEPTH)
    }

    /// The position of the first statement of `submitted` that has yet to be applied. A user may prune old
    /// ones, so they follow the longest start of `submitted` that `live` ends with.
    pub(super) fn first_new(live: &[Self], submitted: &[Self]) -> usize {
        let continues = |&count: &usize| live[live.len() - count..].iter().eq(&submitted[..count]);
        (1..=live.len().min(submitted.len())).rev().find(continues).unwrap_or(0)
    }
}

impl PartialEq for Statement {
    /// Laying a backfill out anew does not make it another statement.
    fn eq(&self, other: &Self) -> bool {
        fn letters(code: &Code) -> impl Iterator<Item = char> {
            code.text.chars().filter(|it| !it.is_whitespace()).map(|it| if it == '\'' { '"' } else { it })
        }
        match (self, other) {
            (Self::Add(left), Self::Add(right))
            | (Self::Drop(left), Self::Drop(right))
            | (Self::MoveConflicts(left), Self::MoveConflicts(right))
            | (Self::MoveWildcard(left), Self::MoveWildcard(right)) => left == right,
            (Self::AddWildcard, Self::AddWildcard) => true,
            (Self::Backfill(left, value), Self::Backfill(right, other)) => {
                left == right && letters(value).eq(letters(other))
            }
            (Self::Move { from, to }, Self::Move { from: source, to: target }) => (from, to) == (source, target),
            (Self::Split { from, to }, Self::Split { from: source, to: targets }) => (from, to) == (source, targets),
            _ => false,
        }
    }
}
