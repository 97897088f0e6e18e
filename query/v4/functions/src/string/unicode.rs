//! Case, normal forms and n-grams.

use dunlin_algorithms::casefold::NormalForm;
use dunlin_algorithms::text;
use dunlin_model::{MAX_VALUE_PARTS, Value, limits};
use dunlin_v4_values::{Arguments, Cast, Context, Failure, Result, Type};
use unicode_segmentation::UnicodeSegmentation;

use super::checked;
use crate::out_of_bounds;

crate::table! {
    "lowercase" => |_, arguments| checked(arguments.only::<&str>()?.to_lowercase()),
    "uppercase" => |_, arguments| checked(arguments.only::<&str>()?.to_uppercase()),
    "titlecase" => |_, arguments| checked(arguments.only::<&str>()?.split_word_bounds().map(capitalized).collect()),
    "casefold" "normalizer?" => casefold,
    "ngram" "min?" "max?" => ngrams,
}

/// An index's term. Only strings are changed, and any other scalar passes through.
struct Term<'a>(&'a Value);

struct Normalizer(NormalForm);

impl<'a> Cast<'a> for Term<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        if Type::of(value).is_scalar() { Ok(Self(value)) } else { Err(Failure::expected(&[Type::Scalar], value)) }
    }
}

impl Cast<'_> for Normalizer {
    fn cast(value: &Value) -> Result<Self> {
        let expected = "String 'NFKCCaseFold', 'NFC', 'NFD', 'NFKC', or 'NFKD' expected";
        let unknown = || Failure::invalid_argument(format!("{expected}, {} provided.", Type::of(value)));
        value.as_str().and_then(NormalForm::from_name).map(Self).ok_or_else(unknown)
    }
}

/// `word` with its first letter or digit in title case, and what follows in lower case.
fn capitalized(word: &str) -> String {
    let Some((offset, first)) = word.char_indices().find(|(_, character)| character.is_alphanumeric()) else {
        return word.to_owned();
    };
    // The rest is lowered together with its first letter, which decides whether a sigma is final.
    let lowered = word[offset..].to_lowercase();
    let rest = text::slice(&lowered, first.to_lowercase().len(), usize::MAX);
    [&word[..offset], &title_case(first), rest].concat()
}

fn title_case(letter: char) -> String {
    match letter {
        // Digraphs and Greek letters with an iota below have a form of their own, and Georgian has no title case.
        'Ǆ'..='ǆ' => 'ǅ'.into(),
        'Ǉ'..='ǉ' => 'ǈ'.into(),
        'Ǌ'..='ǌ' => 'ǋ'.into(),
        'Ǳ'..='ǳ' => 'ǲ'.into(),
        'ᾀ'..='ᾯ' => char::from_u32(letter as u32 | 8).unwrap_or(letter).into(),
        'ᾳ' | 'ᾼ' => 'ᾼ'.into(),
        'ῃ' | 'ῌ' => 'ῌ'.into(),
        'ῳ' | 'ῼ' => 'ῼ'.into(),
        'ა'..='ჿ' => letter.into(),
        _ => letter.to_uppercase().take(1).chain(letter.to_uppercase().skip(1).flat_map(char::to_lowercase)).collect(),
    }
}

/// One term, even in an array, gives one term.
fn casefold(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (terms, normalizer): (Vec<Term>, Option<Normalizer>) = arguments.cast()?;
    let form = normalizer.map(|Normalizer(form)| form).unwrap_or_default();
    let fold = |Term(term): Term| match term.as_str() {
        Some(text) => checked(form.apply(text, limits().string_length + 1, || context.charge(0))?),
        None => Ok(term.clone()),
    };
    let mut folded = terms.into_iter().map(fold).collect::<Result<Vec<_>>>()?;
    Ok(if folded.len() == 1 { folded.remove(0) } else { folded.into() })
}

fn ngrams(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (terms, shortest, longest): (Vec<Term>, Option<i64>, Option<i64>) = arguments.cast()?;
    check_gram_sizes(shortest, longest)?;
    let sizes = shortest.unwrap_or(1) as usize..=longest.unwrap_or(2) as usize;
    let (mut grams, mut parts) = (Vec::new(), 0);
    for Term(term) in terms {
        let Some(text) = term.as_str() else {
            grams.push(term.clone());
            continue;
        };
        let offsets: Vec<_> = text.char_indices().map(|(offset, _)| offset).chain([text.len()]).collect();
        for (index, &start) in offsets.iter().enumerate() {
            for &end in sizes.clone().map_while(|size| offsets[index..].get(size)) {
                let gram = Value::from(&text[start..end]);
                parts += 1 + gram.parts();
                if parts > MAX_VALUE_PARTS {
                    return Err(Failure::too_large("too many n-grams"));
                }
                context.charge(0)?;
                grams.push(gram);
            }
        }
    }
    Ok(grams.into())
}

/// The sizes default to 1 and 2, and may differ by one at most.
fn check_gram_sizes(shortest: Option<i64>, longest: Option<i64>) -> Result<()> {
    let (min, max) = (shortest.unwrap_or(1), longest.unwrap_or(2));
    let is_too_wide = max.saturating_sub(min) > 1;
    let rules = [
        (shortest.is_some() && (min > max || min <= 0), "min", "> 0 and <= max"),
        (shortest.is_some() && max <= 0, "max", "> 0"),
        (shortest.is_none() && max <= min, "max", "> 0 and >= min"),
        (longest.is_some() && is_too_wide, "max", "<= min + 1"),
        (longest.is_none() && is_too_wide, "min", ">= max - 1"),
    ];
    let broken = rules.into_iter().filter(|&(is_broken, ..)| is_broken);
    broken
        .map(|(_, size, bound)| out_of_bounds(format!("{size} ngram size"), bound))
        .reduce(Failure::and)
        .map_or(Ok(()), Err)
}
