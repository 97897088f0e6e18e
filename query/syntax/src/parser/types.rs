//! Types. From the loosest to the tightest, their operators are `=>`, `|`, `&` and `?`.

use super::{Parsed, Parser};
use crate::text::{continues_word, starts_word};
use crate::{FunctionType, Literal, Name, ObjectRest, ParameterType, Span, TypeExpr, TypeKind};

/// What stood in parentheses, before it is known whether an arrow follows.
struct Parenthesized {
    /// Each with whether it has `...`.
    items: Vec<(ParameterType, bool)>,
    span: Span,
}

impl Parser<'_> {
    /// A type, and the blanks after it.
    pub(super) fn type_expression(&mut self) -> Parsed<TypeExpr> {
        self.nested(|parser| {
            let first = if parser.sees("(") {
                let parenthesized = parser.parenthesized_types()?;
                if parser.eat_open("=>") {
                    return parser.function_type(parenthesized);
                }
                parser.group_or_tuple(parenthesized)?
            } else {
                parser.simple_type()?
            };
            let value = parser.union(first)?;
            if !parser.eat_open("=>") {
                return Ok(value);
            }
            parser.function_type(Parenthesized {
                span: value.span,
                items: vec![(ParameterType { name: None, value }, false)],
            })
        })
    }

    fn union(&mut self, first: TypeExpr) -> Parsed<TypeExpr> {
        let mut members = vec![self.intersection(first)?];
        while self.eat_open("|") {
            let next = self.simple_type()?;
            members.push(self.intersection(next)?);
        }
        Ok(combine(members, TypeKind::Union))
    }

    fn intersection(&mut self, first: TypeExpr) -> Parsed<TypeExpr> {
        let mut members = vec![self.nullable(first)];
        while self.eat_open("&") {
            let next = self.simple_type()?;
            members.push(self.nullable(next));
        }
        Ok(combine(members, TypeKind::Intersection))
    }

    /// A second `?` adds nothing, so a run of them makes one node.
    fn nullable(&mut self, base: TypeExpr) -> TypeExpr {
        let mut end = None;
        while self.eat("?") {
            end = Some(self.span_from(self.position));
            self.skip_spaces();
        }
        match end {
            Some(end) => TypeExpr { span: base.span.to(end), kind: TypeKind::Nullable(Box::new(base)) },
            None => base,
        }
    }

    fn simple_type(&mut self) -> Parsed<TypeExpr> {
        let start = self.position;
        let kind = match self.peek() {
            Some(b'(') => {
                let parenthesized = self.parenthesized_types()?;
                return self.group_or_tuple(parenthesized);
            }
            Some(b'\'' | b'"') => TypeKind::Literal(Literal::String(self.plain_string()?)),
            Some(b'{') => self.object_type()?,
            Some(b'[') => {
                self.expect_open("[")?;
                TypeKind::Tuple(self.list("]", Self::type_expression)?.into())
            }
            Some(byte) if starts_word(byte) => self.named_type()?,
            _ => match self.number()? {
                Some(whole @ (Literal::Int(_) | Literal::Long(_))) => TypeKind::Literal(whole),
                _ => {
                    self.position = start;
                    return Err(self.expected("type"));
                }
            },
        };
        let span = self.span_from(start);
        self.skip_spaces();
        Ok(TypeExpr { kind, span })
    }

    fn named_type(&mut self) -> Parsed<TypeKind> {
        let start = self.position;
        self.take_while(continues_word);
        while self.peek_at(1).is_some_and(continues_word) && self.eat(".") {
            self.take_while(continues_word);
        }
        let name = match &self.text[start..self.position] {
            "true" => return Ok(TypeKind::Literal(Literal::Boolean(true))),
            "false" => return Ok(TypeKind::Literal(Literal::Boolean(false))),
            "_" => return Ok(TypeKind::Placeholder),
            text => Name { text: self.intern(text), span: self.span_from(start) },
        };
        if !self.eat_open("<") {
            return Ok(TypeKind::Named(name, Box::default()));
        }
        if self.sees(">") {
            return Err(self.expected("type"));
        }
        Ok(TypeKind::Named(name, self.list(">", Self::type_expression)?.into()))
    }

    fn object_type(&mut self) -> Parsed<TypeKind> {
        self.expect_open("{")?;
        let (mut fields, mut rest) = (Vec::new(), ObjectRest::Closed);
        while !self.eat("}") {
            match rest {
                ObjectRest::Closed => {}
                _ if self.peek().is_none() => return Err(self.expected("`}`")),
                ObjectRest::Wildcard(_) => {
                    return Err(self.error("Wildcard must be the last element in an object", self.here()));
                }
                ObjectRest::Open => {
                    return Err(self.error("Interface must be the last element in an object", self.here()));
                }
            }
            if self.eat_open("...") {
                rest = ObjectRest::Open;
            } else if self.eat("*") {
                rest = ObjectRest::Wildcard(Box::new(self.field_type()?));
            } else if self.peek().is_some_and(|byte| starts_word(byte) || matches!(byte, b'\'' | b'"')) {
                fields.push((self.key()?, self.field_type()?));
            } else {
                return Err(self.expected("`}`"));
            }
            if !(self.eat(",") || self.eat(";") || self.eat_line_break() || self.sees("}")) {
                return Err(self.expected("`}`"));
            }
            self.skip_lines();
        }
        self.check_distinct_keys(fields.iter().map(|(name, _)| name))?;
        Ok(TypeKind::Object(fields.into(), rest))
    }

    fn field_type(&mut self) -> Parsed<TypeExpr> {
        self.skip_spaces();
        self.expect_open(":")?;
        let value = self.type_expression()?;
        if self.eat_open("=") {
            // Types inside the default may not have defaults of their own.
            let defaults = self.defaults.take();
            let default = self.expression()?;
            let Some(mut defaults) = defaults else {
                return Err(self.error("Default values are not allowed here", default.span));
            };
            defaults.insert(value.span, default);
            self.defaults = Some(defaults);
            self.skip_spaces();
        }
        Ok(value)
    }

    fn parenthesized_types(&mut self) -> Parsed<Parenthesized> {
        let start = self.position;
        self.expect_open("(")?;
        let items = self.list(")", |parser| {
            // The dots may come before the name, as in a lambda, or before the type.
            let dots_first = parser.eat_open("...");
            let word = parser.peek_word();
            let is_named = !word.is_empty() && parser.peek_at(word.len()) == Some(b':');
            let name = if is_named { Some(parser.identifier()?) } else { None };
            let is_rest = (is_named && parser.eat_open(":") && parser.eat_open("...")) || dots_first;
            Ok((ParameterType { name, value: parser.type_expression()? }, is_rest))
        })?;
        let span = self.span_from(start);
        self.skip_spaces();
        Ok(Parenthesized { items, span })
    }

    fn group_or_tuple(&self, Parenthesized { items, span }: Parenthesized) -> Parsed<TypeExpr> {
        let elements = items.into_iter().map(|(parameter, is_rest)| match parameter.name {
            Some(name) => Err(self.error("Only lambda argument types may be named", name.span)),
            None if is_rest => Err(self.error("Invalid variadic argument", parameter.value.span)),
            None => Ok(parameter.value),
        });
        Ok(match <[TypeExpr; 1]>::try_from(elements.collect::<Parsed<Vec<_>>>()?) {
            Ok([inner]) => inner,
            Err(elements) => TypeExpr { kind: TypeKind::Tuple(elements.into()), span },
        })
    }

    /// The rest of a function's type, after its arrow.
    fn function_type(&mut self, Parenthesized { mut items, span }: Parenthesized) -> Parsed<TypeExpr> {
        let rest = items.pop_if(|(_, is_rest)| *is_rest).map(|(parameter, _)| parameter);
        if let Some((early, _)) = items.iter().find(|(_, is_rest)| *is_rest) {
            return Err(self.error("Invalid variadic argument", early.value.span));
        }
        let parameters = items.into_iter().map(|(parameter, _)| parameter).collect();
        let result = self.type_expression()?;
        let span = span.to(result.span);
        Ok(TypeExpr { kind: TypeKind::Function(Box::new(FunctionType { parameters, rest, result })), span })
    }
}

/// The only member, or else all of them joined by an operator.
fn combine(members: Vec<TypeExpr>, operator: fn(Box<[TypeExpr]>) -> TypeKind) -> TypeExpr {
    match <[TypeExpr; 1]>::try_from(members) {
        Ok([only]) => only,
        Err(members) => {
            let span = members.iter().map(|member| member.span).reduce(Span::to).unwrap_or_default();
            TypeExpr { kind: operator(members.into()), span }
        }
    }
}
