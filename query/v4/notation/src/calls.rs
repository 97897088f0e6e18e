//! What each builder sends.

use std::ops::Range;

use dunlin_syntax::with_stack;

use crate::SyntaxError;
use crate::builders::{Builder, Kind};
use crate::evaluate::{Built, Evaluator, Term};
use crate::wire::{Fields, Shape, Wire};

impl Evaluator {
    pub(crate) fn build(&mut self, builder: &Builder, mut arguments: Vec<Term>, span: &Range<usize>) -> Built {
        check_arity(builder, &arguments, span)?;
        match (builder.name, arguments.len()) {
            ("Lambda", 1) => self.wrap(arguments.remove(0)),
            ("Ref", 1) => Wire::form([("@ref", self.wrap(arguments.remove(0))?)], span),
            ("Do", _) => Wire::form([("do", self.list(arguments, span)?)], span),
            ("Let", _) => self.build_let(arguments.remove(0), arguments.remove(0), span),
            ("Raw", _) => self.wrap(arguments.remove(0)).and_then(|json| self.unwrap_literals(&json)),
            ("Object", _) => {
                let fields = self.wrap(arguments.remove(0)).and_then(|object| self.fields(&object))?;
                Wire::form([("object", Wire::new(Shape::Form(fields), span)?)], span)
            }
            ("Paginate", 2) => {
                let mut fields = vec![("paginate".to_owned(), self.wrap(arguments.remove(0))?)];
                let options = self.wrap(arguments.remove(0))?;
                if !options.is_null() {
                    fields.extend(self.fields(&options)?);
                }
                Wire::new(Shape::Form(fields), span)
            }
            _ => self.build_from_table(builder, arguments, span),
        }
    }

    fn build_from_table(&mut self, builder: &Builder, arguments: Vec<Term>, span: &Range<usize>) -> Built {
        let (mut fields, mut arguments) = (Fields::new(), arguments.into_iter());
        for parameter in &builder.parameters {
            let value = if parameter.kind == Kind::Rest && arguments.len() != 1 {
                Some(self.list(arguments.by_ref().collect(), span)?)
            } else {
                let given = arguments.next().filter(|term| !matches!(term, Term::Undefined(_)));
                given.map(|term| self.wrap(term)).transpose()?
            };
            let value = match parameter.kind {
                Kind::UnlessNull => value.filter(|value| !value.is_null()),
                Kind::NullByDefault | Kind::AlwaysNull => value.or_else(|| Some(Wire::scalar((), span))),
                _ => value,
            };
            fields.extend(value.map(|value| (parameter.key.to_owned(), value)));
        }
        // Drivers print a stored lambda by the first key of each form, so `map` goes before `collection`.
        fields.sort_by_key(|(key, _)| !key.eq_ignore_ascii_case(builder.name));
        Wire::new(Shape::Form(fields), span)
    }

    fn build_let(&mut self, bindings: Term, body: Term, span: &Range<usize>) -> Built {
        let bindings = self.wrap(bindings)?;
        let groups: Vec<Fields> = match bindings.shape() {
            Shape::List(groups) => groups.iter().map(|group| self.fields(group)).collect::<Built<_>>()?,
            _ => self.fields(&bindings)?.into_iter().map(|binding| vec![binding]).collect(),
        };
        let body = match body {
            Term::Function(closure) => {
                let variables = groups.iter().flatten().map(|(name, _)| Wire::variable(name, span).map(Term::Wire));
                self.apply(&closure, variables.collect::<Built<_>>()?)?
            }
            other => other,
        };
        let groups = groups.into_iter().map(|group| Wire::new(Shape::Form(group), &bindings.span));
        let groups = Wire::new(Shape::List(groups.collect::<Built<_>>()?), &bindings.span)?;
        Wire::form([("let", groups), ("in", self.wrap(body)?)], span)
    }

    fn list(&mut self, terms: Vec<Term>, span: &Range<usize>) -> Built {
        Wire::new(Shape::List(terms.into_iter().map(|term| self.wrap(term)).collect::<Built<_>>()?), span)
    }

    fn fields(&mut self, object: &Wire) -> Built<Fields> {
        let Shape::Literal(fields) = object.shape() else {
            return Err(SyntaxError::new("Expected an object in braces", &object.span));
        };
        self.spend(fields.iter().map(|(key, _)| key.len() + size_of::<Wire>()).sum(), &object.span)?;
        Ok(fields.clone())
    }

    /// `json` with its objects sent as they are. Builders inside it still send what they would elsewhere.
    fn unwrap_literals(&mut self, json: &Wire) -> Built {
        self.spend(size_of::<Wire>(), &json.span)?;
        let shape = with_stack(|| -> Built<_> {
            Ok(Some(match json.shape() {
                Shape::Scalar(_) | Shape::Form(_) => return Ok(None),
                Shape::List(items) => {
                    Shape::List(items.iter().map(|it| self.unwrap_literals(it)).collect::<Built<_>>()?)
                }
                Shape::Literal(_) => {
                    let fields = self.fields(json)?.into_iter().map(|(key, it)| Ok((key, self.unwrap_literals(&it)?)));
                    Shape::Form(fields.collect::<Built<_>>()?)
                }
            }))
        })?;
        shape.map_or_else(|| Ok(json.clone()), |shape| Wire::new(shape, &json.span))
    }
}

fn check_arity(builder: &Builder, arguments: &[Term], span: &Range<usize>) -> Built<()> {
    let ((fewest, most), given) = (builder.arity(), arguments.len());
    if let Some(missing) = arguments.iter().take(fewest).find(|term| matches!(term, Term::Undefined(_))) {
        return Err(SyntaxError::new(format!("`{}` needs a value here", builder.name), missing.span()));
    }
    if given >= fewest && most.is_none_or(|most| given <= most) {
        return Ok(());
    }
    let count = match most {
        None => format!("at least {fewest}"),
        Some(most) if most == fewest => most.to_string(),
        Some(most) => format!("{fewest} to {most}"),
    };
    let noun = if fewest == 1 && most.is_none_or(|most| most == 1) { "argument" } else { "arguments" };
    Err(SyntaxError::new(format!("`{}` takes {count} {noun}, not {given}", builder.name), span))
}
