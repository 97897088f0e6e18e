//! Finding and replacing, by plain text or by a regular expression in Java's dialect.

use std::sync::Arc;

use dunlin_algorithms::pattern::{Pattern, SearchError};
use dunlin_algorithms::text;
use dunlin_model::{Object, Value};
use dunlin_v4_values::{Arguments, Cast, Context, Failure, Result};

use super::{Builder, check_length, checked, position};
use crate::convert::split_run;

crate::table! {
    "startswith" "search" => |_, arguments| test(arguments, |text, part| text.starts_with(part)),
    "endswith" "search" => |_, arguments| test(arguments, |text, part| text.ends_with(part)),
    "containsstr" "search" => |_, arguments| test(arguments, |text, part| text.contains(part)),
    "findstr" "find" "start?" => find,
    "replacestr" "find" "replace" => replace,
    "containsstrregex" "pattern" => contains_match,
    "findstrregex" "pattern" "start?" "num_results?" => find_matches,
    "replacestrregex" "pattern" "replace" "first?" => replace_matches,
    "regexescape" => |_, arguments| checked(format!(r"\Q{}\E", arguments.only::<&str>()?.replace(r"\E", r"\E\\E\Q"))),
}

/// `FindStrRegex` stops after this many matches.
const MAX_MATCHES: i64 = 1024;

struct Regex(Arc<Pattern>);

impl Cast<'_> for Regex {
    fn cast(value: &Value) -> Result<Self> {
        let source = <&str>::cast(value)?;
        let invalid =
            |_| Failure::invalid_argument(format!("Search pattern /{source}/ is not a valid regular expression."));
        Pattern::cached(source).map(Self).map_err(invalid)
    }
}

fn search_failure(error: SearchError<Failure>) -> Failure {
    match error {
        SearchError::TooManySteps => {
            Failure::invalid_argument("Search pattern backtracks too much on this string.").at("pattern")
        }
        SearchError::Interrupted(failure) => failure,
    }
}

fn test(arguments: Arguments<'_>, holds: fn(&str, &str) -> bool) -> Result<Value> {
    let (text, part) = arguments.cast()?;
    Ok(holds(text, part).into())
}

/// The index to search from, and the text from there on. A start outside the text means its beginning.
fn searched(text: &str, start: Option<i64>) -> (usize, &str) {
    let start = start.and_then(|start| usize::try_from(start).ok()).filter(|&start| start < text::utf16_length(text));
    let start = start.map_or(0, |start| start.min(text::length(text)));
    (start, text::slice(text, start, usize::MAX))
}

fn find(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, needle, start): (&str, &str, Option<i64>) = arguments.cast()?;
    let (start, rest) = searched(text, start);
    Ok(rest.find(needle).map_or(Value::Int(-1), |offset| position(start + text::length(&rest[..offset]))))
}

fn replace(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, needle, replacement): (&str, &str, &str) = arguments.cast()?;
    let count = text.matches(needle).count();
    let kept = text::utf16_length(text) - count * text::utf16_length(needle);
    check_length(kept + count * text::utf16_length(replacement))?;
    Ok(text.replace(needle, replacement).into())
}

fn contains_match(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, Regex(pattern)): (&str, _) = arguments.cast()?;
    Ok(pattern.find(text, 0, || context.charge(0)).map_err(search_failure)?.is_some().into())
}

fn find_matches(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, Regex(pattern), start, most): (&str, _, Option<i64>, Option<i64>) = arguments.cast()?;
    let most = most.unwrap_or(MAX_MATCHES).clamp(0, MAX_MATCHES) as usize;
    let (mut index, text) = searched(text, start);
    let (mut matches, mut counted, mut next) = (Vec::new(), 0, Some(0));
    while let Some(from) = next.filter(|_| matches.len() < most)
        && let Some(found) = pattern.find(text, from, || context.charge(0)).map_err(search_failure)?
    {
        context.charge(0)?;
        index += text::length(&text[counted..found.start]);
        (counted, next) = (found.start, text::after_match(text, &found));
        // The end is one UTF-16 unit before the match's, so half of a last character of two units still counts.
        let data = &text[found];
        let end = index + text::length(data) - usize::from(data.ends_with(|last: char| last.len_utf16() == 1));
        matches.push(
            Object::from_iter([("start", position(index)), ("end", position(end)), ("data", data.into())]).into(),
        );
    }
    Ok(Value::Array(matches.into()))
}

fn replace_matches(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, Regex(pattern), replacement, first_only): (&str, _, &str, Option<bool>) = arguments.cast()?;
    let pieces = pieces(replacement, &pattern);
    let (mut result, mut copied, mut next) = (Builder::default(), 0, Some(0));
    while let Some(from) = next
        && let Some(groups) = pattern.groups(text, from, || context.charge(0)).map_err(search_failure)?
        && let Some(found) = &groups[0]
    {
        context.charge(0)?;
        result.push(&text[copied..found.start])?;
        // A faulty replacement is an error only once it is needed.
        for piece in pieces.as_ref().map_err(|reason| Failure::invalid_argument(*reason).at("replace"))? {
            result.push(match piece {
                Piece::Text(literal) => literal,
                Piece::Group(number) => groups[*number].clone().map_or("", |group| &text[group]),
            })?;
        }
        (copied, next) = (found.end, text::after_match(text, found).filter(|_| first_only != Some(true)));
    }
    result.push(&text[copied..])?;
    Ok(result.finish())
}

enum Piece<'a> {
    Text(&'a str),
    Group(usize),
}

/// In a replacement, `$1` and `${name}` stand for groups, and a backslash takes the next character as it is.
fn pieces<'a>(mut rest: &'a str, pattern: &Pattern) -> std::result::Result<Vec<Piece<'a>>, &'static str> {
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let piece;
        (piece, rest) = if let Some(escaped) = rest.strip_prefix('\\') {
            let (literal, rest) = escaped.split_at(text::step(escaped, 0).ok_or("Replacement ends in a backslash.")?);
            (Piece::Text(literal), rest)
        } else if let Some(reference) = rest.strip_prefix('$') {
            let missing = r"Replacement names a group that the pattern lacks. Write \$ for a dollar sign.";
            group(reference, pattern).map(|(number, rest)| (Piece::Group(number), rest)).ok_or(missing)?
        } else {
            let (literal, rest) = split_run(rest, |character| character != '\\' && character != '$');
            (Piece::Text(literal), rest)
        };
        pieces.push(piece);
    }
    Ok(pieces)
}

/// Digits belong to a group's number for as long as the pattern has such a group.
fn group<'a>(reference: &'a str, pattern: &Pattern) -> Option<(usize, &'a str)> {
    let names = pattern.group_names();
    if let Some((name, rest)) = reference.strip_prefix('{').and_then(|braced| braced.split_once('}')) {
        return names.iter().position(|known| !name.is_empty() && known == name).map(|index| (index + 1, rest));
    }
    let numbers = reference.chars().scan(0, |number, digit| {
        *number = *number * 10 + digit.to_digit(10)? as usize;
        (*number <= names.len()).then_some(*number)
    });
    numbers.zip(1..).last().map(|(number, length)| (number, &reference[length..]))
}
