//! Unicode normalization and case folding.

use std::borrow::Cow;
use std::sync::LazyLock;

use fancy_regex::Regex;
use icu_normalizer::{ComposingNormalizerBorrowed as Composing, DecomposingNormalizerBorrowed as Decomposing};
use unicase::UniCase;

/// A form in which equivalent strings are equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum NormalForm {
    /// NFKC with case differences and invisible characters removed: the form for comparing identifiers.
    #[default]
    NfkcCasefold,
    /// Canonical composition.
    Nfc,
    /// Canonical decomposition.
    Nfd,
    /// Compatibility composition.
    Nfkc,
    /// Compatibility decomposition.
    Nfkd,
}

impl NormalForm {
    /// The form that a query calls `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name {
            "NFKCCaseFold" => Self::NfkcCasefold,
            "NFC" => Self::Nfc,
            "NFD" => Self::Nfd,
            "NFKC" => Self::Nfkc,
            "NFKD" => Self::Nfkd,
            _ => return None,
        })
    }

    /// The first `most` characters of `text` in this form, since one character may become 18. A long conversion calls
    /// `pulse` now and then, and stops if that fails.
    pub fn apply<E>(self, text: &str, most: usize, mut pulse: impl FnMut() -> Result<(), E>) -> Result<String, E> {
        const CHARACTERS_PER_PULSE: usize = 4096;
        let mut outcome = Ok(());
        let characters = text.chars().enumerate().map_while(|(index, character)| {
            if index % CHARACTERS_PER_PULSE == 0 && outcome.is_ok() {
                outcome = pulse();
            }
            outcome.is_ok().then_some(character)
        });
        let converted = self.convert(characters).take(most).collect();
        outcome.map(|()| converted)
    }

    fn convert<'a>(self, characters: impl Iterator<Item = char> + 'a) -> Box<dyn Iterator<Item = char> + 'a> {
        static NFC: Composing<'static> = Composing::new_nfc();
        static NFKC: Composing<'static> = Composing::new_nfkc();
        static NFD: Decomposing<'static> = Decomposing::new_nfd();
        static NFKD: Decomposing<'static> = Decomposing::new_nfkd();
        match self {
            Self::NfkcCasefold => Box::new(NFKC.normalize_iter(characters.flat_map(fold_character))),
            Self::Nfc => Box::new(NFC.normalize_iter(characters)),
            Self::Nfd => Box::new(NFD.normalize_iter(characters)),
            Self::Nfkc => Box::new(NFKC.normalize_iter(characters)),
            Self::Nfkd => Box::new(NFKD.normalize_iter(characters)),
        }
    }
}

fn fold_character(character: char) -> impl Iterator<Item = char> {
    let ascii = character.is_ascii().then(|| character.to_ascii_lowercase());
    ascii.into_iter().chain(if ascii.is_some() { Vec::new() } else { fold_beyond_ascii(character) })
}

/// Unicode defines the mapping as these three steps, repeated until nothing changes.
fn fold_beyond_ascii(character: char) -> Vec<char> {
    let mut current = character.to_string();
    loop {
        let folded = UniCase::new(Composing::new_nfkc().normalize(&current)).to_folded_case();
        let next = Composing::new_nfkc().normalize(&without_ignorables(&folded)).into_owned();
        if next == current {
            return next.chars().collect();
        }
        current = next;
    }
}

fn without_ignorables(text: &str) -> Cow<'_, str> {
    static IGNORABLE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\p{Default_Ignorable_Code_Point}").expect("the engine knows this property"));
    IGNORABLE.replace_all(text, "")
}
