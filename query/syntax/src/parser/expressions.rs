//! Expressions, from the loosest forms down to operators.
//!
//! A leading dot makes a short lambda, which swallows the chain, the operators and the projection
//! around it: `.a + .b > 3` is one function of one argument. So these rules return a [`Term`], which
//! remembers that it has an open dot, and the place that takes the whole expression closes it into a
//! lambda (an argument, or parentheses) or refuses it (anywhere else).

use std::sync::Arc;

use super::{Parsed, Parser};
use crate::text::continues_word;
use crate::{At, BinaryOperator, Expr, ExprKind, If, Lambda, Name, Operation, Operators, Span, THIS};

/// An expression that may still become the body of a short lambda.
pub(super) struct Term {
    pub expr: Expr,
    pub has_open_dot: bool,
}

impl Term {
    pub fn closed(kind: ExprKind, span: Span) -> Self {
        Self { expr: Expr { kind, span }, has_open_dot: false }
    }

    /// Beside an infix operator, `(.a)` is part of a wider lambda and not a function of its own.
    fn into_operand(mut self) -> Self {
        if let ExprKind::Group(inner) = &mut self.expr.kind
            && let ExprKind::Lambda(lambda) = &mut inner.kind
            && lambda.is_short()
            && let Some(lambda) = Arc::get_mut(lambda)
        {
            let emptied = Expr { kind: ExprKind::Array(Box::default()), span: inner.span };
            **inner = std::mem::replace(&mut lambda.body, emptied);
            self.has_open_dot = true;
        }
        self
    }
}

impl Parser<'_> {
    /// An expression that is not a bare short lambda.
    pub(super) fn expression(&mut self) -> Parsed<Expr> {
        let term = self.open_expression()?;
        if term.has_open_dot {
            Err(self.error("Invalid anonymous field access", term.expr.span))
        } else {
            Ok(term.expr)
        }
    }

    /// An expression, or a short lambda.
    pub(super) fn argument(&mut self) -> Parsed<Expr> {
        let Term { expr, has_open_dot } = self.open_expression()?;
        let span = expr.span;
        Ok(if has_open_dot { Expr { kind: ExprKind::Lambda(self.short_lambda(expr)), span } } else { expr })
    }

    pub(super) fn short_lambda(&mut self, body: Expr) -> Arc<Lambda> {
        let this = Name { text: self.intern(THIS), span: Span { end: body.span.start, ..body.span } };
        Arc::new(Lambda::new([this].into(), None, body, self.source.clone()))
    }

    pub(super) fn open_expression(&mut self) -> Parsed<Term> {
        self.nested(|parser| {
            let start = parser.position;
            if parser.eat_keyword("if") {
                return parser.choice(start);
            }
            if parser.eat_keyword("at") {
                let (time, body) = (parser.parenthesized()?, parser.expression()?);
                let span = parser.span_from(start).to(body.span);
                return Ok(Term::closed(ExprKind::At(Box::new(At { time, body })), span));
            }
            if let Some((parameters, rest)) = parser.lambda_head() {
                return parser.lambda(start, parameters, rest);
            }
            let first = parser.term()?;
            let term = parser.operators(first, 0)?;
            parser.projection(term)
        })
    }

    fn choice(&mut self, start: usize) -> Parsed<Term> {
        let (condition, then) = (self.parenthesized()?, self.expression()?);
        let end_of_then = self.position;
        self.skip_lines();
        let otherwise = if self.eat_keyword("else") {
            Some(self.expression()?)
        } else {
            self.position = end_of_then;
            None
        };
        let span = self.span_from(start).to(otherwise.as_ref().unwrap_or(&then).span);
        Ok(Term::closed(ExprKind::If(Box::new(If { condition, then, otherwise })), span))
    }

    fn parenthesized(&mut self) -> Parsed<Expr> {
        self.expect_open("(")?;
        let expr = self.expression()?;
        self.skip_lines();
        self.expect_open(")")?;
        Ok(expr)
    }

    /// Takes the parameters and the arrow of a lambda, if one starts here.
    fn lambda_head(&mut self) -> Option<(Vec<Name>, Option<Name>)> {
        let start = self.position;
        // The first pass builds nothing, since most expressions are not lambdas.
        let is_lambda = self.scan_lambda_head(|_, _| {});
        self.position = start;
        is_lambda.then(|| {
            let (mut parameters, mut rest) = (Vec::new(), None);
            self.scan_lambda_head(|parser, (span, is_rest)| {
                let name = Name { text: parser.intern(parser.source.slice(span)), span };
                if is_rest { rest = Some(name) } else { parameters.push(name) }
            });
            (parameters, rest)
        })
    }

    fn scan_lambda_head(&mut self, mut found: impl FnMut(&mut Self, (Span, bool))) -> bool {
        let mut parameter = |parser: &mut Self, is_rest| {
            let start = parser.position;
            parser.position += parser.peek_word().len();
            found(parser, (parser.span_from(start), is_rest));
            parser.position > start
        };
        if self.eat_open("(") {
            while !self.eat(")") {
                let is_rest = self.eat_open("...");
                if !parameter(self, is_rest) {
                    return false;
                }
                self.skip_lines();
                if !self.sees(")") && (is_rest || !self.eat_open(",")) {
                    return false;
                }
            }
        } else if !parameter(self, false) {
            return false;
        }
        self.skip_spaces();
        self.eat_open("=>")
    }

    fn lambda(&mut self, start: usize, parameters: Vec<Name>, rest: Option<Name>) -> Parsed<Term> {
        let named = || parameters.iter().chain(&rest).filter(|name| &*name.text != "_");
        if let Some(keyword) = named().find(|name| crate::text::is_keyword(&name.text)) {
            return Err(self.reserved(keyword));
        }
        self.check_distinct(named(), "Duplicate lambda argument", "Argument originally defined here")?;
        let body = self.expression()?;
        let span = self.span_from(start).to(body.span);
        let lambda = Lambda::new(parameters.into(), rest, body, self.source.clone());
        Ok(Term::closed(ExprKind::Lambda(Arc::new(lambda)), span))
    }

    /// Takes the operators after `first` that bind at least as tightly as `weakest`.
    fn operators(&mut self, first: Term, weakest: u8) -> Parsed<Term> {
        let mut rest = Vec::new();
        let mut has_open_dot = false;
        while let Some((operator, operator_span)) = self.peek_operator(weakest) {
            self.position = operator_span.end as usize;
            self.skip_lines();
            let mut operand = self.term()?.into_operand();
            let tighter = operator.precedence() + u8::from(operator != BinaryOperator::Power);
            if self.peek_operator(tighter).is_some() {
                operand = self.nested(|parser| parser.operators(operand, tighter))?;
            }
            has_open_dot |= operand.has_open_dot;
            rest.push(Operation { operator, operator_span, operand: operand.expr });
        }
        let Some(last) = rest.last() else { return Ok(first) };
        let first = first.into_operand();
        let span = first.expr.span.to(last.operand.span);
        let kind = ExprKind::Operators(Box::new(Operators { first: first.expr, rest: rest.into() }));
        Ok(Term { expr: Expr { kind, span }, has_open_dot: has_open_dot || first.has_open_dot })
    }

    fn peek_operator(&mut self, weakest: u8) -> Option<(BinaryOperator, Span)> {
        use BinaryOperator::{And, BitAnd, BitOr, BitXor, Coalesce, Or};

        let line_end = self.position;
        self.skip_lines();
        let start = std::mem::replace(&mut self.position, line_end);
        let operator = operator_at(&self.text.as_bytes()[start..])?;
        // Only these continue the line before; `-1` on a line of its own is a new statement.
        let reaches = start == line_end || matches!(operator, Coalesce | Or | And | BitOr | BitXor | BitAnd);
        (reaches && operator.precedence() >= weakest)
            .then(|| (operator, Span::new(start, start + operator.symbol().len())))
    }
}

fn operator_at(text: &[u8]) -> Option<BinaryOperator> {
    Some(match text {
        [b'/', b'*', ..] | [b'-', b'>', ..] => return None,
        [b'?', b'?', ..] => BinaryOperator::Coalesce,
        [b'|', b'|', ..] => BinaryOperator::Or,
        [b'&', b'&', ..] => BinaryOperator::And,
        [b'=', b'=', ..] => BinaryOperator::Equal,
        [b'!', b'=', ..] => BinaryOperator::NotEqual,
        [b'=', b'~', ..] => BinaryOperator::Matches,
        [b'!', b'~', ..] => BinaryOperator::NotMatches,
        [b'<', b'=', ..] => BinaryOperator::LessOrEqual,
        [b'>', b'=', ..] => BinaryOperator::GreaterOrEqual,
        [b'*', b'*', ..] => BinaryOperator::Power,
        [b'<', ..] => BinaryOperator::Less,
        [b'>', ..] => BinaryOperator::Greater,
        [b'|', ..] => BinaryOperator::BitOr,
        [b'^', ..] => BinaryOperator::BitXor,
        [b'&', ..] => BinaryOperator::BitAnd,
        [b'+', ..] => BinaryOperator::Add,
        [b'-', ..] => BinaryOperator::Subtract,
        [b'*', ..] => BinaryOperator::Multiply,
        [b'/', ..] => BinaryOperator::Divide,
        [b'%', ..] => BinaryOperator::Remainder,
        [b'i', b's', b'a', after @ ..] if !after.first().copied().is_some_and(continues_word) => BinaryOperator::IsA,
        _ => return None,
    })
}
