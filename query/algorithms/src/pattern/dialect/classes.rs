//! Java's character classes, spelled for the engine. Each result is valid both alone and inside brackets.

const NOTHING: &str = r"[^\x{0}-\x{10FFFF}]";

/// POSIX names: the ASCII class, and the class under `(?U)` or with the prefix `Is`.
const POSIX: &[(&str, &str, &str)] = &[
    ("ASCII", r"\x00-\x7F", r"\x00-\x7F"),
    ("Alnum", "0-9A-Za-z", r"\p{Alphabetic}\p{Nd}"),
    ("Alpha", "A-Za-z", r"\p{Alphabetic}"),
    ("Blank", r"\x20\t", r"\p{Zs}\t"),
    ("Cntrl", r"\x00-\x1F\x7F", r"\p{Cc}"),
    ("Digit", "0-9", r"\p{Nd}"),
    ("Graph", r"\x21-\x7E", r"[^\p{White_Space}\p{Cc}\p{Cn}]"),
    ("Lower", "a-z", r"\p{Lowercase}"),
    ("Print", r"\x20-\x7E", r"[^\p{White_Space}\p{Cc}\p{Cn}]\p{Zs}"),
    ("Punct", r"\x21-\x2F\x3A-\x40\x5B-\x60\x7B-\x7E", r"\p{P}"),
    ("Space", r"\x09-\x0D\x20", r"\p{White_Space}"),
    ("Upper", "A-Z", r"\p{Uppercase}"),
    ("XDigit", "0-9A-Fa-f", r"\p{Nd}\p{Hex_Digit}"),
];

/// The classes named after methods of `java.lang.Character`.
const JAVA: &[(&str, &str)] = &[
    ("javaAlphabetic", r"\p{Alphabetic}"),
    ("javaDigit", r"\p{Nd}"),
    ("javaISOControl", r"\p{Cc}"),
    ("javaIdeographic", r"\p{Ideographic}"),
    ("javaLetter", r"\p{L}"),
    ("javaLetterOrDigit", r"\p{L}\p{Nd}"),
    ("javaLowerCase", r"\p{Lowercase}"),
    ("javaSpaceChar", r"\p{Z}"),
    ("javaTitleCase", r"\p{Lt}"),
    ("javaUpperCase", r"\p{Uppercase}"),
    ("javaWhitespace", r"\x09-\x0D\x1C-\x1F[\p{Z}&&[^\x{A0}\x{2007}\x{202F}]]"),
];

/// Unicode blocks, of which the engine knows none. These are the ones that applications name in practice.
const BLOCKS: &[(&str, u32, u32)] = &[
    ("basiclatin", 0, 0x7F),
    ("latin1supplement", 0x80, 0xFF),
    ("combiningdiacriticalmarks", 0x300, 0x36F),
    ("greek", 0x370, 0x3FF),
    ("cyrillic", 0x400, 0x4FF),
    ("hebrew", 0x590, 0x5FF),
    ("arabic", 0x600, 0x6FF),
    ("hiragana", 0x3040, 0x309F),
    ("katakana", 0x30A0, 0x30FF),
    ("cjkunifiedideographs", 0x4E00, 0x9FFF),
];

/// The class of `\d`, `\W` and the like, if `letter` names one.
pub(super) fn shorthand(letter: char, unicode: bool) -> Option<String> {
    let members = match (letter.to_ascii_lowercase(), unicode) {
        ('d', false) => "0-9",
        ('d', true) => r"\d",
        ('s', false) => r"\x09-\x0D\x20",
        ('s', true) => r"\s",
        ('w', false) => "0-9A-Z_a-z",
        ('w', true) => r"\w",
        ('h', _) => r"\t\x20\x{A0}\x{1680}\x{180E}\x{2000}-\x{200A}\x{202F}\x{205F}\x{3000}",
        ('v', _) => r"\x0A-\x0D\x{85}\x{2028}\x{2029}",
        _ => return None,
    };
    Some(bracket(members, letter.is_ascii_uppercase()))
}

/// The members of `\p{name}`, if there is such a property.
pub(super) fn property(name: &str, unicode: bool) -> Option<String> {
    if let Some(block) = ["In", "blk=", "block="].iter().find_map(|prefix| name.strip_prefix(prefix)) {
        let block = block.replace([' ', '_', '-'], "").to_ascii_lowercase();
        return BLOCKS.iter().find(|entry| entry.0 == block).map(|&(_, first, last)| range(first, last));
    }
    if let Some((_, members)) = JAVA.iter().find(|entry| entry.0 == name) {
        return Some((*members).to_owned());
    }
    let (name, unicode) = name.strip_prefix("Is").map_or((name, unicode), |rest| (rest, true));
    if let Some(&(_, ascii, wide)) = POSIX.iter().find(|entry| entry.0 == name) {
        return Some(if unicode { wide } else { ascii }.to_owned());
    }
    let members = format!(r"\p{{{name}}}");
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "_= -".contains(c));
    (is_plain && fancy_regex::Regex::new(&members).is_ok()).then_some(members)
}

pub(super) fn bracket(members: &str, negated: bool) -> String {
    format!("[{}{members}]", if negated { "^" } else { "" })
}

/// The code points from `first` to `last` as members of a class. Surrogates occur in no text and are left out.
pub(super) fn range(first: u32, last: u32) -> String {
    let first = if char::from_u32(first).is_some() { first } else { 0xE000 };
    let last = if char::from_u32(last).is_some() { last } else { 0xD7FF };
    if first > last { NOTHING.to_owned() } else { format!(r"\x{{{first:X}}}-\x{{{last:X}}}") }
}

/// [`range`], and the other case of each ASCII letter in it.
pub(super) fn range_in_both_cases(first: u32, last: u32) -> String {
    let mut members = range(first, last);
    for (a, z) in [(b'a', b'z'), (b'A', b'Z')] {
        let (low, high) = (first.max(a.into()), last.min(z.into()));
        if low <= high {
            members += &range(low ^ 0x20, high ^ 0x20);
        }
    }
    members
}
