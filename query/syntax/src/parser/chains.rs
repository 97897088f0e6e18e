//! Operands: a value, the chain of steps after it, and a projection.

use std::collections::HashMap;
use std::sync::Arc;

use super::expressions::Term;
use super::{Parsed, Parser};
use crate::{
    Arguments, Chain, Expr, ExprKind, Field, HOLE, Lambda, Link, Literal, Name, Projection, Span, THIS, Unary,
    UnaryOperator, hole_name,
};

impl Parser<'_> {
    /// An operand, and the blanks after it.
    pub(super) fn term(&mut self) -> Parsed<Term> {
        let start = self.position;
        let mut links = Vec::new();
        let base = if let Some(number) = self.number()? {
            Expr { kind: ExprKind::Literal(number), span: self.span_from(start) }
        } else {
            match self.peek() {
                Some(b'-') => return self.unary(UnaryOperator::Negate),
                Some(b'!') => return self.unary(UnaryOperator::Not),
                Some(b'~') => return self.unary(UnaryOperator::BitNot),
                Some(b'.') => {
                    self.expect_open(".")?;
                    links.push(self.link_after_dot(false)?);
                    self.this(start)
                }
                _ => Expr { kind: self.primary()?, span: self.span_from(start) },
            }
        };
        let has_open_dot = !links.is_empty();
        while let Some(link) = self.link()? {
            match (links.pop(), link) {
                (Some(Link::Field { name, optional }), Link::Call(arguments)) => {
                    links.push(Link::Method { name, optional, arguments });
                }
                (previous, link) => links.extend(previous.into_iter().chain([link])),
            }
        }
        Ok(Term { expr: chain(base, links), has_open_dot })
    }

    fn this(&mut self, position: usize) -> Expr {
        Expr { kind: ExprKind::Variable(self.intern(THIS)), span: Span::new(position, position) }
    }

    fn unary(&mut self, operator: UnaryOperator) -> Parsed<Term> {
        let operator_span = self.here();
        self.position += 1;
        self.skip_spaces();
        let Term { expr: operand, has_open_dot } = self.nested(Self::term)?;
        let span = operator_span.to(operand.span);
        let kind = ExprKind::Unary(Box::new(Unary { operator, operator_span, operand }));
        Ok(Term { expr: Expr { kind, span }, has_open_dot })
    }

    fn primary(&mut self) -> Parsed<ExprKind> {
        let start = self.position;
        match self.peek() {
            Some(b'\'') => Ok(ExprKind::Literal(Literal::String(self.plain_string()?))),
            Some(b'"') => self.interpolated_string(),
            Some(b'<') if self.sees("<<-") || self.sees("<<+") => self.heredoc(),
            Some(b'{') => self.object_or_block(),
            Some(b'[') => {
                self.expect_open("[")?;
                if self.eat_open(",") {
                    self.expect("]")?;
                    return Ok(ExprKind::Array(Box::default()));
                }
                Ok(ExprKind::Array(self.list("]", Self::expression)?.into()))
            }
            Some(b'(') => {
                self.expect_open("(")?;
                Ok(match <[Expr; 1]>::try_from(self.list(")", Self::argument)?) {
                    Ok([inner]) => ExprKind::Group(Box::new(inner)),
                    Err(elements) => ExprKind::Array(elements.into()),
                })
            }
            Some(b'\0') if self.eat(HOLE) => {
                let text = hole_name(self.holes.len());
                self.holes.push(Name { text: text.clone(), span: self.span_from(start) });
                Ok(ExprKind::Variable(text))
            }
            Some(b'$') if self.holes_have_names && self.peek_at(1).is_some_and(|byte| byte.is_ascii_digit()) => {
                self.position += 1;
                self.take_while(|byte| byte.is_ascii_digit());
                Ok(ExprKind::Variable(self.intern(&self.text[start..self.position])))
            }
            _ => self.word_value(),
        }
    }

    fn word_value(&mut self) -> Parsed<ExprKind> {
        let word = self.peek_word();
        let literal = match word {
            "" => return Err(self.expected("expression")),
            "null" => Literal::Null,
            "true" => Literal::Boolean(true),
            "false" => Literal::Boolean(false),
            _ => return Ok(ExprKind::Variable(self.identifier()?.text)),
        };
        self.position += word.len();
        Ok(ExprKind::Literal(literal))
    }

    /// The next step of a chain. Only one with a dot may open a new line.
    fn link(&mut self) -> Parsed<Option<Link>> {
        self.skip_spaces();
        let line_end = self.position;
        match self.peek() {
            Some(b'(' | b'[') => return self.link_after_dot(false).map(Some),
            Some(b'!') if !matches!(self.peek_at(1), Some(b'=' | b'~')) => {
                self.position += 1;
                return Ok(Some(Link::NonNull(self.span_from(line_end))));
            }
            _ => self.skip_lines(),
        }
        if self.eat_open("?.") {
            return self.link_after_dot(true).map(Some);
        }
        if self.eat_open(".") {
            return Ok(Some(Link::Field { name: self.word()?, optional: false }));
        }
        self.position = line_end;
        Ok(None)
    }

    fn link_after_dot(&mut self, optional: bool) -> Parsed<Link> {
        let start = self.position;
        let (link, close): (fn(Arguments) -> Link, _) = if self.eat_open("(") {
            (Link::Call, ")")
        } else if self.eat_open("[") {
            (Link::Index, "]")
        } else {
            return Ok(Link::Field { name: self.word()?, optional });
        };
        let values = self.list(close, Self::argument)?.into();
        Ok(link(Arguments { values, optional, span: self.span_from(start) }))
    }

    /// Applies the projection that follows `base`, if one does. Nothing may follow a projection.
    pub(super) fn projection(&mut self, base: Term) -> Parsed<Term> {
        let Some(shape) = self.shape()? else { return Ok(base) };
        let span = base.expr.span.to(shape.body.span);
        self.skip_spaces();
        let kind = ExprKind::Projection(Box::new(Projection { base: base.expr, shape }));
        Ok(Term { expr: Expr { kind, span }, has_open_dot: base.has_open_dot })
    }

    /// The braces of a projection, if they come next, as the function that picks its fields.
    pub(super) fn shape(&mut self) -> Parsed<Option<Arc<Lambda>>> {
        let start = self.position;
        if !self.eat_open("{") {
            return Ok(None);
        }
        if self.sees("}") {
            return Err(self.expected("identifier"));
        }
        let fields = last_of_each_name(self.list("}", Self::projected_field)?);
        Ok(Some(self.short_lambda(Expr { kind: ExprKind::Object(fields.into()), span: self.span_from(start) })))
    }

    fn projected_field(&mut self) -> Parsed<Field> {
        let name = self.identifier()?;
        self.skip_spaces();
        let value = if self.eat_open(":") {
            self.open_expression()?
        } else {
            let link = Link::Field { name: name.clone(), optional: false };
            let field = Term { expr: chain(self.this(name.span.start as usize), vec![link]), has_open_dot: true };
            self.nested(|parser| parser.projection(field))?
        };
        Ok(Field { name, value: value.expr })
    }
}

fn chain(base: Expr, links: Vec<Link>) -> Expr {
    let Some(last) = links.last() else { return base };
    let span = base.span.to(last.span());
    Expr { kind: ExprKind::Chain(Box::new(Chain { base, links: links.into() })), span }
}

/// A projection may repeat a name: the field keeps its first place and takes its last value.
fn last_of_each_name(fields: Vec<Field>) -> Vec<Field> {
    let mut places = HashMap::new();
    let mut distinct = Vec::with_capacity(fields.len());
    for field in fields {
        let place = *places.entry(field.name.text.clone()).or_insert(distinct.len());
        match distinct.get_mut(place) {
            Some(earlier) => *earlier = field,
            None => distinct.push(field),
        }
    }
    distinct
}
