//! What stands in braces as a value: blocks of statements, and objects.

use super::{Parsed, Parser};
use crate::{Block, Diagnostic, DiagnosticKind, Expr, ExprKind, Field, Name, Span, Statement, StringPart};

impl Parser<'_> {
    /// A query is a block without braces.
    pub(super) fn query(&mut self) -> Parsed<Expr> {
        let start = self.position;
        let block = self.block("query")?;
        Ok(Expr { kind: ExprKind::Block(block), span: self.span_from(start) })
    }

    pub(super) fn object_or_block(&mut self) -> Parsed<ExprKind> {
        self.expect_open("{")?;
        if self.sees("}") || self.sees_key() {
            let fields = self.list("}", Self::field)?;
            self.check_distinct_keys(fields.iter().map(|field| &field.name))?;
            return Ok(ExprKind::Object(fields.into()));
        }
        let block = self.block("block")?;
        if self.sees(":") && block.statements.is_empty() {
            self.refuse_interpolated_key(&block.result)?;
        }
        self.expect("}")?;
        Ok(ExprKind::Block(block))
    }

    /// Whether a key and a colon come next. It stops at an interpolation, so it never nests.
    fn sees_key(&mut self) -> bool {
        let rest = self.rest().as_bytes();
        let length = match rest.first() {
            Some(&quote @ (b'\'' | b'"')) => {
                let mut index = 1;
                loop {
                    match rest.get(index..) {
                        None | Some([]) => return false,
                        Some([b'#', b'{', ..]) if quote == b'"' => return false,
                        Some([b'\\', ..]) => index += 2,
                        Some([byte, ..]) if *byte == quote => break index + 1,
                        Some(_) => index += 1,
                    }
                }
            }
            _ => self.peek_word().len(),
        };
        let start = self.position;
        self.position += length;
        self.skip_spaces();
        let found = length > 0 && self.sees(":");
        self.position = start;
        found
    }

    fn field(&mut self) -> Parsed<Field> {
        let name = self.key()?;
        self.skip_spaces();
        self.expect_open(":")?;
        Ok(Field { name, value: self.expression()? })
    }

    pub(super) fn key(&mut self) -> Parsed<Name> {
        let start = self.position;
        if self.sees("\"") {
            let kind = self.interpolated_string()?;
            self.refuse_interpolated_key(&Expr { kind, span: self.span_from(start) })?;
            self.position = start;
        } else if !self.sees("'") {
            return self.word();
        }
        let text = self.plain_string()?;
        Ok(Name { text: self.intern(&text), span: self.span_from(start) })
    }

    fn refuse_interpolated_key(&self, key: &Expr) -> Parsed<()> {
        let ExprKind::Interpolation(parts) = &key.kind else { return Ok(()) };
        let first =
            parts.iter().find_map(|part| if let StringPart::Expr(expr) = part { Some(expr.span) } else { None });
        let span = first.unwrap_or(key.span);
        let opening = self.text[..span.start as usize].rfind("#{").unwrap_or(0);
        let escape =
            Diagnostic::hint("Add a backslash to ignore the interpolation", self.source, Span::new(opening, opening));
        let error =
            self.error("Object keys do not support interpolation", span).with_note(escape.with_suggestion("\\"));
        let dynamic = Diagnostic::hint("Use Object.fromEntries if you need a dynamic key", self.source, key.span);
        Err(Box::new(error.with_note(dynamic)))
    }

    pub(super) fn check_distinct_keys<'n>(&self, keys: impl Iterator<Item = &'n Name>) -> Parsed<()> {
        self.check_distinct(keys, "Duplicate key", "Key originally used here")
    }

    pub(super) fn block(&mut self, what: &str) -> Parsed<Box<Block>> {
        let mut statements = Vec::new();
        let mut last = Span::default();
        while !matches!(self.peek(), None | Some(b'}' | b';')) {
            let start = self.position;
            statements.push(self.statement()?);
            last = self.span_from(start);
            if !self.eat_separators() {
                break;
            }
        }
        match statements.pop() {
            Some(Statement::Expr(result)) => Ok(Box::new(Block { statements: statements.into(), result })),
            Some(Statement::Let { value, .. }) => {
                let message = "Statement does not return a value";
                let cause = Diagnostic::new(DiagnosticKind::Cause, message, self.source, last.to(value.span));
                Err(Box::new(self.error("Missing return expression", self.here()).with_note(cause)))
            }
            None => Err(self.error(format!("Unexpected end of {what}. Expected statement or expression"), self.here())),
        }
    }

    pub(super) fn eat_separators(&mut self) -> bool {
        let mut found = false;
        self.skip_spaces();
        while self.eat(";") || self.eat_line_break() {
            found = true;
            self.skip_spaces();
        }
        found
    }

    fn statement(&mut self) -> Parsed<Statement> {
        if !self.eat_keyword("let") {
            return self.expression().map(Statement::Expr);
        }
        let name = self.identifier()?;
        if matches!(&*name.text, "FQL" | "_") {
            return Err(self.reserved(&name));
        }
        self.skip_lines();
        let annotation = if self.eat_open(":") { Some(Box::new(self.type_expression()?)) } else { None };
        self.skip_lines();
        if !self.eat_open("=") {
            return Err(self.expected(if annotation.is_some() { "`=`" } else { "`:` or `=`" }));
        }
        Ok(Statement::Let { name, annotation, value: self.expression()? })
    }
}
