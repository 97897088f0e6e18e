//! Which words and characters may stand in source text, and how to quote the rest.

use std::fmt;

pub(crate) fn is_keyword(word: &str) -> bool {
    matches!(
        word,
        "if" | "else" | "at" | "match" | "case" | "let" | "null" | "true" | "false" | "isa" | "join" | "on" | "of"
    )
}

pub(crate) fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_'
}

/// A variable may have primes (`x'`), although the name of a collection or a function may not.
pub(crate) fn continues_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'\''
}

/// Whether `name` is letters, digits and underscores, does not open with a digit and is no keyword.
pub fn is_identifier(name: &str) -> bool {
    name.bytes().next().is_some_and(starts_word)
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !is_keyword(name)
}

/// Whether a string or a comment may hold `character` unescaped. Control characters, and those that
/// hide or reorder text, may not: they could make a query read differently from how it runs.
pub(crate) fn is_visible(character: char) -> bool {
    !matches!(
        character,
        '\0'..='\u{8}'
            | '\u{e}'..='\u{1f}'
            | '\u{7f}'
            | '\u{2000}'..='\u{200f}'
            | '\u{2028}'..='\u{202f}'
            | '\u{2060}'..='\u{206f}'
            | '\u{feff}'
            | '\u{fff0}'..='\u{ffff}'
    )
}

/// A string literal that stands for `text`.
pub fn quote(text: &str) -> String {
    fmt::from_fn(|out| write_quoted(out, text)).to_string()
}

/// Writes a string literal that stands for `text`.
pub fn write_quoted(out: &mut impl fmt::Write, text: &str) -> fmt::Result {
    out.write_char('"')?;
    write_escaped(out, text)?;
    out.write_char('"')
}

pub(crate) fn write_escaped(out: &mut impl fmt::Write, text: &str) -> fmt::Result {
    text.chars().try_for_each(|character| match character {
        '\\' | '"' | '#' => write!(out, "\\{character}"),
        '\0' => out.write_str("\\0"),
        '\n' => out.write_str("\\n"),
        '\r' => out.write_str("\\r"),
        '\t' => out.write_str("\\t"),
        '\u{8}' => out.write_str("\\b"),
        '\u{b}' => out.write_str("\\v"),
        '\u{c}' => out.write_str("\\f"),
        '\u{10000}'.. => write!(out, "\\u{{{:06x}}}", u32::from(character)),
        _ if is_visible(character) => out.write_char(character),
        _ => write!(out, "\\u{:04x}", u32::from(character)),
    })
}
