//! Regular expressions in Java's dialect, which is the one FQL applications were written against.
//!
//! A pattern is rewritten into `fancy-regex`'s dialect (see [`dialect`]), compiled once and cached. Most patterns
//! then run in linear time. Those with look-around, back-references or possessive repeats backtrack, and run under a
//! step limit and the caller's deadline (see [`watch`]).

mod dialect;
mod watch;

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use fancy_regex::{CompileError, Regex, RegexBuilder};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use dialect::Ending;

/// This holds an alternation of several thousand words.
const MAX_PATTERN_BYTES: usize = 64 * 1024;

/// Room for the heaviest pattern that [`dialect`] lets through. The engine's default refuses `\p{L}{1,255}`.
const MAX_COMPILED_BYTES: usize = 64 << 20;

/// The cache holds four of the heaviest patterns, or 400 ordinary ones.
const CACHE_WEIGHT: u64 = 400_000;
const MIN_CACHED_WEIGHT: u64 = 1_000;

/// Stops backtracking that never looks at the text, which [`watch`] cannot see. Each start position counts as one,
/// so this must exceed the length of the longest string.
const MAX_BACKTRACKS: usize = 64 * 1024 * 1024;

/// Expecting few entries keeps the cache in few shards, so that a heavy pattern fits in one.
static CACHE: LazyLock<Cache<String, Arc<Pattern>, ByWeight>> =
    LazyLock::new(|| Cache::with_weighter(64, CACHE_WEIGHT, ByWeight));

#[derive(Clone)]
struct ByWeight;

impl Weighter<String, Arc<Pattern>> for ByWeight {
    fn weight(&self, source: &String, pattern: &Arc<Pattern>) -> u64 {
        MIN_CACHED_WEIGHT.max(pattern.weight.max(source.len()) as u64)
    }
}

/// A compiled regular expression.
#[derive(Debug)]
pub struct Pattern {
    regex: Regex,
    /// Java's `$` also matches before a final line break, which takes a look-ahead and so loses the linear-time
    /// engine. Only texts that do end in a line break pay for it.
    before_final_break: Option<Regex>,
    weight: usize,
    group_names: Vec<String>,
}

/// The bytes that each group matched, if it took part.
pub type Groups = Vec<Option<Range<usize>>>;

/// Why a pattern does not compile.
#[derive(Debug, PartialEq, Eq)]
pub struct PatternError {
    /// What is wrong, in Java's words where it has them.
    pub description: String,
    /// The code point of the pattern at which it was noticed.
    pub index: usize,
}

/// Why a search gave no answer.
#[derive(Debug, PartialEq, Eq)]
pub enum SearchError<E> {
    /// The pattern backtracks too much on this text.
    TooManySteps,
    /// The caller's `pulse` failed.
    Interrupted(E),
}

impl Pattern {
    /// The compiled form of `source`, from the cache if it was used lately.
    pub fn cached(source: &str) -> Result<Arc<Self>, PatternError> {
        // Compiling can take long, and so can backtracking between two pulses.
        dunlin_host::haste::leave();
        if let Some(pattern) = CACHE.get(source) {
            return Ok(pattern);
        }
        let pattern = Arc::new(Self::compile(source)?);
        CACHE.insert(source.to_owned(), Arc::clone(&pattern));
        Ok(pattern)
    }

    fn compile(source: &str) -> Result<Self, PatternError> {
        if source.len() > MAX_PATTERN_BYTES {
            return Err(PatternError {
                description: format!("Pattern longer than {MAX_PATTERN_BYTES} bytes"),
                index: 0,
            });
        }
        let (plain, weight, group_names) = dialect::rewrite(source, Ending::Plain)?;
        let (broken, ..) = dialect::rewrite(source, Ending::LineBreak)?;
        Ok(Self {
            weight,
            group_names,
            regex: build(&plain)?,
            before_final_break: (broken != plain).then(|| build(&broken)).transpose()?,
        })
    }

    /// The bytes of the first match that starts at or after byte `from`. A long search calls `pulse` now and then,
    /// and stops if that fails.
    pub fn find<E>(
        &self,
        text: &str,
        from: usize,
        pulse: impl FnMut() -> Result<(), E>,
    ) -> Result<Option<Range<usize>>, SearchError<E>> {
        watch::search(text, pulse, |input| self.regex_for(text).find_from_pos(input, from))
    }

    /// As [`Pattern::find`], with the bytes of the whole match and then those of each capturing group.
    pub fn groups<E>(
        &self,
        text: &str,
        from: usize,
        pulse: impl FnMut() -> Result<(), E>,
    ) -> Result<Option<Groups>, SearchError<E>> {
        watch::search(text, pulse, |input| {
            let captures = self.regex_for(text).captures_from_pos(input, from)?;
            Ok(captures.map(|captures| (0..=self.group_names.len()).map(|number| captures.get(number)).collect()))
        })
    }

    /// The name of each capturing group, which for most is empty.
    pub fn group_names(&self) -> &[String] {
        &self.group_names
    }

    fn regex_for(&self, text: &str) -> &Regex {
        match &self.before_final_break {
            Some(regex) if text.ends_with(['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}']) => regex,
            _ => &self.regex,
        }
    }
}

fn build(rewritten: &str) -> Result<Regex, PatternError> {
    RegexBuilder::new(rewritten)
        .backtrack_limit(MAX_BACKTRACKS)
        .delegate_size_limit(MAX_COMPILED_BYTES)
        .build()
        .map_err(|error| {
            // The engine's positions refer to the rewritten pattern, which the user has never seen.
            let description = match error {
                fancy_regex::Error::ParseError(_, error) => error.to_string(),
                fancy_regex::Error::CompileError(error) => match *error {
                    CompileError::InnerError(inner) if inner.size_limit().is_some() => "Pattern too complex".into(),
                    error => error.to_string(),
                },
                other => other.to_string(),
            };
            PatternError { description, index: 0 }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn length_checks_compile_and_heavy_patterns_are_refused() {
        for source in [r"^[\p{L} ]{1,255}$", "^.{0,5000}$", "^[a-z]{1,50000}$"] {
            assert_eq!(Pattern::compile(source).err(), None, "{source}");
        }
        for source in [r"(?=\pL{200})".repeat(100), "(?:(?=a)){2000000000}".to_owned()] {
            assert_eq!(Pattern::compile(&source).unwrap_err().description, "Pattern too complex");
        }
    }

    #[test]
    fn a_failed_pulse_stops_a_search_and_the_pattern_stays_usable() {
        let pattern = Pattern::cached(r"^(a+)+\1b").unwrap();
        assert_eq!(pattern.find(&"a".repeat(60), 0, || Err("late")), Err(SearchError::Interrupted("late")));
        assert_eq!(pattern.find("aab", 0, || Ok::<_, ()>(())), Ok(Some(0..3)));
    }
}
