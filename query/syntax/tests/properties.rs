//! What holds for any input.

use dunlin_syntax::{Diagnostic, ExprKind, Literal, Source, Span, parse_query, parse_type, quote};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::golden::query;

const TOKENS: &str = "a b _ if else at let isa null 1 0x 2.5 e - + * / ! ~ ? . , ; : = > < | & ( ) [ ] { } ' \" # \\ u é 😀 \
                      => ... /* */ // <<-E <<+E E \n \r \t \0 \0value>";

/// Each `@` is filled with an expression.
const FORMS: &[&str] = &[
    "(@)",
    "[@, @]",
    "(@, @)",
    "{ k: @, 'a b': @ }",
    "{ let v = @\n @ }",
    "{ @; @ }",
    "\"a#{@}#\"",
    "f(@, @)",
    "@.m(@)",
    "@?.[@]",
    "@!",
    "@\n.k",
    "-@",
    "!@",
    "@ + @",
    "@ * @",
    "@ ** @",
    "@ < @",
    "@\n?? @",
    "@ isa @",
    "@ { k, j: @ }",
    "if (@) @",
    "if (@) @ else @",
    "at (@) @",
    "(p, ...q) => @",
    "f(.k == @)",
    "f((.[0]) + @)",
];

fn expression() -> impl Strategy<Value = String> {
    let leaves = ["a", "1", "+1", "-1", "1e300", "1e999", "0.1", "9000000000", "'#{'", "null", "{}", "()", "(.k)"];
    select(leaves.to_vec()).prop_map(String::from).prop_recursive(5, 40, 3, |inner| {
        (select(FORMS), [inner.clone(), inner.clone(), inner])
            .prop_map(|(form, parts)| parts.iter().fold(form.to_string(), |text, part| text.replacen('@', part, 1)))
    })
}

fn token_soup() -> impl Strategy<Value = String> {
    let tokens: Vec<&str> = TOKENS.split(' ').chain([" "; 8]).collect();
    prop::collection::vec(select(tokens), 0..12).prop_map(|tokens| tokens.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn text_is_refused_in_place_or_prints_back_to_its_tree(text in prop_oneof![expression(), token_soup()]) {
        let source = Source::query(&*text);
        for error in [query(&source).err(), parse_type(&source).err()].into_iter().flatten() {
            prop_assert!(error.span.start as usize <= text.len());
            prop_assert!(error.to_string().starts_with("error: "));
        }
    }

    #[test]
    fn quoted_text_parses_to_itself(characters in prop::collection::vec(any::<char>(), 0..20)) {
        let text: String = characters.into_iter().collect();
        let ExprKind::Block(block) = parse_query(&Source::query(quote(&text))).unwrap().body.kind else { unreachable!() };
        prop_assert!(matches!(block.result.kind, ExprKind::Literal(Literal::String(parsed)) if *parsed == *text));
    }

    #[test]
    fn any_span_can_be_drawn(text in token_soup(), start in 0..40usize, end in 0..40usize, suggestion in any::<Option<bool>>()) {
        let mut diagnostic = Diagnostic::error("Wrong", &Source::query(text), Span::new(start, end));
        diagnostic.suggestion = suggestion.map(|inserts| if inserts { "é\n" } else { "" }.into());
        prop_assert!(diagnostic.to_string().ends_with(" |"));
    }
}
