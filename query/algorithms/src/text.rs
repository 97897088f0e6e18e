//! Searching and cutting strings. Queries count code points and strings hold UTF-8, so an *index* here is a number
//! of code points and an *offset* is a number of bytes.

use std::ops::Range;

/// The number of code points.
pub fn length(text: &str) -> usize {
    text.chars().count()
}

/// The number of UTF-16 units, which is what the limit on strings counts.
pub fn utf16_length(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.encode_utf16().count() }
}

/// Where code point `index` starts. The end of the text counts as a place; beyond it there is none.
pub fn offset(text: &str, index: usize) -> Option<usize> {
    let mut rest = text.chars();
    if let Some(before) = index.checked_sub(1) {
        rest.nth(before)?;
    }
    Some(text.len() - rest.as_str().len())
}

/// The code points from `start` up to `end`, of those that exist.
pub fn slice(text: &str, start: usize, end: usize) -> &str {
    let rest = &text[offset(text, start).unwrap_or(text.len())..];
    &rest[..offset(rest, end.saturating_sub(start)).unwrap_or(rest.len())]
}

/// The offset just past the code point that starts at `offset`, if one does.
pub fn step(text: &str, offset: usize) -> Option<usize> {
    text[offset..].chars().next().map(|character| offset + character.len_utf8())
}

/// The offset at which to look for the next match. As in Java, an empty one may follow directly on a longer one.
pub fn after_match(text: &str, found: &Range<usize>) -> Option<usize> {
    if found.is_empty() { step(text, found.end) } else { Some(found.end) }
}

/// The bytes of the first occurrence of `needle`.
pub fn find(text: &str, needle: &str) -> Option<Range<usize>> {
    text.find(needle).map(|start| start..start + needle.len())
}

/// The offset of the last occurrence of `needle` that starts at or before the offset `latest`.
pub fn find_last(text: &str, needle: &str, latest: usize) -> Option<usize> {
    text[..text.floor_char_boundary(latest + needle.len())].rfind(needle)
}

/// `text` without the spaces and control characters at its ends, which is what Java's parsers pass over.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|character| character <= ' ')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_occurrence_may_run_past_the_bound_but_not_start_past_it() {
        assert_eq!(find_last("abéab", "ab", 4), Some(4));
        assert_eq!(find_last("abéab", "ab", 2), Some(0));
        assert_eq!(find_last("aé", "a", 1), Some(0));
    }
}
