//! What the documents hold. All of it follows from a document's number, so a reply is checked without a copy of them.

use std::sync::LazyLock;

use dunlin_harness::Result;
use memchr::memmem::Finder;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// How many documents share a term of the index.
pub const GROUP_SIZE: u32 = 16;

/// With its other fields, a document is about 250 bytes of JSON.
const TEXT_BYTES: usize = 200;

/// Each text is a stretch of one long one. It is long enough that texts which are stored together seldom overlap.
const PROSE_BYTES: usize = 4 << 20;
const VOCABULARY: usize = 8192;

static PROSE: LazyLock<String> = LazyLock::new(prose);
static NUMBER_FIELD: LazyLock<Finder> = LazyLock::new(|| Finder::new(r#""number":"#));
static TEXT_FIELD: LazyLock<Finder> = LazyLock::new(|| Finder::new(r#""text":"#));

/// Documents `{ number, group, updates, text }`, whose ids are their numbers, from 1.
#[derive(Clone, Copy)]
pub struct Documents {
    pub count: u32,
    /// Whether there is an index on `group`.
    pub is_indexed: bool,
}

impl Documents {
    pub const fn plain(count: u32) -> Self {
        Self { count, is_indexed: false }
    }

    pub const fn indexed(count: u32) -> Self {
        Self { count, is_indexed: true }
    }

    /// How many groups are full. They are numbered from 0.
    pub fn groups(self) -> u32 {
        self.count / GROUP_SIZE
    }

    /// The members of a group lie far apart. Documents beyond the last full group are in none of the full ones.
    pub fn group_of(self, number: u32) -> u32 {
        if number <= self.groups() * GROUP_SIZE { (number - 1) % self.groups() } else { number }
    }

    pub fn members(self, group: u32) -> [u32; GROUP_SIZE as usize] {
        std::array::from_fn(|place| 1 + group + place as u32 * self.groups())
    }
}

/// The text of a document, which needs no escaping in JSON.
pub fn text(number: u32) -> &'static str {
    let scattered = u64::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
    &PROSE[scattered as usize % (PROSE.len() - TEXT_BYTES)..][..TEXT_BYTES]
}

/// Made-up words, a few of them common and most of them rare, as in a real language.
fn prose() -> String {
    let mut random = StdRng::seed_from_u64(0);
    let mut word = |_| (0..random.random_range(2..10)).map(|_| random.random_range('a'..='z')).collect::<String>();
    let words: Vec<String> = (0..VOCABULARY).map(&mut word).collect();
    let mut prose = String::new();
    while prose.len() < PROSE_BYTES {
        let commonest = VOCABULARY >> random.random_range(0..VOCABULARY.ilog2());
        prose.extend([&words[random.random_range(0..commonest)], " "]);
    }
    prose
}

/// Checks that `json` holds the documents `expected` and no others, each with its own text. `expected` is ascending,
/// and no longer than a group. It reads the plain and the tagged format alike, and builds nothing.
pub fn check(json: &[u8], expected: &[u32]) -> Result<()> {
    let (mut numbers, mut texts) = (values(&NUMBER_FIELD, json), values(&TEXT_FIELD, json));
    let mut next = || {
        let number = u32::try_from(first_number(numbers.next()?)?).ok()?;
        let rest = texts.next()?.trim_ascii_start().strip_prefix(b"\"")?.strip_prefix(text(number).as_bytes())?;
        rest.starts_with(b"\"").then_some(number)
    };
    let found = &mut [None; GROUP_SIZE as usize][..expected.len()];
    found.fill_with(&mut next);
    found.sort_unstable();
    if numbers.next().is_some() || !found.iter().copied().eq(expected.iter().copied().map(Some)) {
        return Err(format!("the documents {expected:?} came back as {}", String::from_utf8_lossy(json)).into());
    }
    Ok(())
}

/// What follows each occurrence of a field's name.
fn values<'a>(field: &'static Finder, json: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    field.find_iter(json).map(move |start| &json[start + field.needle().len()..])
}

/// The first run of digits.
pub fn first_number(text: &[u8]) -> Option<u64> {
    let start = text.iter().position(u8::is_ascii_digit)?;
    let mut digits = text[start..].iter().take_while(|byte| byte.is_ascii_digit());
    digits.try_fold(0_u64, |number, digit| number.checked_mul(10)?.checked_add(u64::from(digit - b'0')))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tagged(number: u32, text: &str) -> String {
        format!(r#"{{"number":{{"@int":"{number}"}},"text":"{text}"}}"#)
    }

    #[test]
    fn only_the_expected_documents_pass() {
        let (seven, nine) = (tagged(7, text(7)), format!(r#"{{"text": "{}", "number": 9}}"#, text(9)));
        let passes = |parts: &[&str]| check(parts.concat().as_bytes(), &[7, 9]).is_ok();
        assert!(passes(&[&seven, &nine]) && passes(&[&nine, &seven]));
        assert!(!passes(&[&seven]) && !passes(&[&seven, &seven]) && !passes(&[&seven, &nine, &nine]));
        assert!(!passes(&[&tagged(7, text(8)), &nine]) && !passes(&[&tagged(7, &format!("{}x", text(7))), &nine]));
    }

    #[test]
    fn a_group_has_its_members_and_no_others() {
        let documents = Documents::indexed(100);
        for group in 0..documents.groups() {
            let members: Vec<_> = (1..=200).filter(|&number| documents.group_of(number) == group).collect();
            assert_eq!(members, documents.members(group));
        }
    }
}
