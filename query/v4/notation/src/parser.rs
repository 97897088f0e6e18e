//! The grammar.
//!
//! ```text
//! clause     = ("const" | "let" | "var") name "=" expression | expression
//! expression = literal | array | object | function | "(" expression ")" | ["q" "."] name ["(" expression,* ")"]
//! function   = (name | "(" pattern,* ")") "=>" (expression | block) | "function" "(" pattern,* ")" block
//! block      = "{" clause* "return" expression "}"
//! pattern    = name | "[" pattern,* "]" | "{" (key [":" pattern]),* "}"
//! ```

use std::ops::Range;
use std::sync::Arc;

use dunlin_syntax::with_stack;
use serde_json::Value as Json;

use crate::SyntaxError;
use crate::scanner::{Kind, Scanner, Token};

/// The deepest nesting of expressions and patterns.
const MAX_DEPTH: usize = 500;

type Parsed<T> = Result<T, SyntaxError>;

/// A declaration if it has a name, and otherwise a query.
pub(crate) struct Clause {
    pub name: Option<String>,
    pub value: Expression,
}

pub(crate) struct Expression {
    pub syntax: Syntax,
    pub span: Range<usize>,
}

pub(crate) enum Syntax {
    Scalar(Json),
    Undefined,
    Array(Vec<Expression>),
    Object(Vec<(String, Expression)>),
    Function(Arc<Function>),
    Name(Name),
    Call(Name, Vec<Expression>),
}

pub(crate) struct Name {
    pub text: String,
    /// Whether it follows `q.`, and so can only be a builder.
    pub is_qualified: bool,
    pub span: Range<usize>,
}

pub(crate) struct Function {
    pub parameters: Vec<Pattern>,
    pub declarations: Vec<Clause>,
    pub result: Expression,
}

pub(crate) enum Pattern {
    Name(String),
    Array(Vec<Pattern>),
    Object(Vec<(String, Pattern)>),
}

/// The clauses of `text`, whose first byte is at the place `origin`.
pub(crate) fn parse(text: &str, origin: usize) -> Parsed<Vec<Clause>> {
    let mut scanner = Scanner::new(text, origin);
    let mut parser = Parser { token: scanner.token()?, scanner, previous_end: origin, depth: 0 };
    parser.clauses(&Kind::End)
}

#[derive(Clone)]
struct Parser<'a> {
    scanner: Scanner<'a>,
    token: Token<'a>,
    previous_end: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn advance(&mut self) -> Parsed<Token<'a>> {
        self.previous_end = self.token.span.end;
        Ok(std::mem::replace(&mut self.token, self.scanner.token()?))
    }

    fn is_at(&self, text: &str) -> bool {
        matches!(self.token.kind, Kind::Symbol(found) | Kind::Word(found) if found == text)
    }

    fn eat(&mut self, text: &str) -> Parsed<bool> {
        if self.is_at(text) { self.advance().map(|_| true) } else { Ok(false) }
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text)? { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn expected(&self, what: &str) -> SyntaxError {
        let span = &self.token.span;
        match &self.token.kind {
            Kind::End => SyntaxError::incomplete(format!("Expected {what}"), span),
            Kind::Symbol("+" | "-" | "*" | "/" | "%" | "<" | ">" | "!" | "&" | "|" | "?") => {
                SyntaxError::new("FQL v4 has no operators; use functions such as Add, Concat, LT and If", span)
            }
            Kind::Symbol(".") => SyntaxError::new("FQL v4 has no fields or methods; use Select to read a field", span),
            Kind::Symbol("“" | "”" | "‘" | "’") => SyntaxError::new("Strings take straight quotes", span),
            _ => SyntaxError::new(format!("Expected {what}"), span),
        }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_DEPTH {
            return Err(SyntaxError::new("The query is nested too deeply", &self.token.span));
        }
        self.depth += 1;
        let parsed = with_stack(|| parse(self));
        self.depth -= 1;
        parsed
    }

    /// Items with commas between them, and perhaps after them, up to `close`.
    fn list<T>(&mut self, close: &str, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.is_at(close) && !self.eat(",")? {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn word(&mut self) -> Parsed<String> {
        let Kind::Word(word) = self.token.kind else { return Err(self.expected("a name")) };
        self.advance().map(|_| word.to_owned())
    }

    fn clauses(&mut self, end: &Kind) -> Parsed<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            while self.eat(";")? {}
            if self.token.kind == *end {
                return Ok(clauses);
            }
            let is_declaration = self.eat("const")? || self.eat("let")? || self.eat("var")?;
            if !is_declaration && *end != Kind::End {
                return Err(self.expected("`const` or `return`"));
            }
            let name = if is_declaration { Some(self.word()?) } else { None };
            if is_declaration {
                self.expect("=")?;
            }
            clauses.push(Clause { name, value: self.expression()? });
            if !(self.token.starts_line || self.is_at(";") || self.token.kind == Kind::End) {
                return Err(self.expected("`;` or a new line"));
            }
        }
    }

    fn expression(&mut self) -> Parsed<Expression> {
        let start = self.token.span.start;
        let syntax = self.nested(Self::syntax)?;
        Ok(Expression { syntax, span: start..self.previous_end })
    }

    fn syntax(&mut self) -> Parsed<Syntax> {
        let literal = match &mut self.token.kind {
            Kind::Text(text) => Syntax::Scalar(std::mem::take(text).into()),
            Kind::Number(number) => Syntax::Scalar(number.clone().into()),
            Kind::Word("null") => Syntax::Scalar(Json::Null),
            Kind::Word("true") => Syntax::Scalar(true.into()),
            Kind::Word("false") => Syntax::Scalar(false.into()),
            Kind::Word("undefined") => Syntax::Undefined,
            Kind::Word("function") => return self.classic_function(),
            Kind::Word("new") => {
                let message = "JavaScript's classes are not available; for a time, use Now() or Time(\"…\")";
                return Err(SyntaxError::new(message, &self.token.span));
            }
            Kind::Word(_) => return self.named(),
            Kind::Symbol("(") => return self.parenthesized(),
            Kind::Symbol("[") => {
                return self.advance().and_then(|_| self.list("]", Self::expression)).map(Syntax::Array);
            }
            Kind::Symbol("{") => return self.advance().and_then(|_| self.list("}", Self::field)).map(Syntax::Object),
            _ => return Err(self.expected("an expression")),
        };
        self.advance().map(|_| literal)
    }

    fn named(&mut self) -> Parsed<Syntax> {
        let start = self.token.span.start;
        let mut text = self.word()?;
        if self.eat("=>")? {
            return self.arrow_body(vec![Pattern::Name(text)]);
        }
        let is_qualified = text == "q" && self.eat(".")?;
        if is_qualified {
            text = self.word()?;
        }
        let name = Name { text, is_qualified, span: start..self.previous_end };
        Ok(if self.eat("(")? { Syntax::Call(name, self.list(")", Self::expression)?) } else { Syntax::Name(name) })
    }

    /// Patterns hold no parentheses, so trying them first reads no text more than twice.
    fn parenthesized(&mut self) -> Parsed<Syntax> {
        self.advance()?;
        let mut attempt = self.clone();
        match attempt.list(")", Self::pattern) {
            Ok(parameters) if attempt.is_at("=>") || parameters.len() != 1 => {
                *self = attempt;
                self.expect("=>")?;
                self.arrow_body(parameters)
            }
            Err(error) if error.is_incomplete => Err(error),
            _ => {
                let inner = self.expression()?;
                self.expect(")").map(|()| inner.syntax)
            }
        }
    }

    fn arrow_body(&mut self, parameters: Vec<Pattern>) -> Parsed<Syntax> {
        // JavaScript reads `x => { a: x }` as a block that returns nothing, which nobody means.
        let mut ahead = self.clone();
        let opens_block = ahead.eat("{")? && ["return", "const", "let", "var"].iter().any(|word| ahead.is_at(word));
        if opens_block && ahead.advance().is_ok() && !ahead.is_at(":") {
            return self.block(parameters);
        }
        Ok(Syntax::Function(Arc::new(Function { parameters, declarations: Vec::new(), result: self.expression()? })))
    }

    fn classic_function(&mut self) -> Parsed<Syntax> {
        self.advance()?;
        self.expect("(")?;
        let parameters = self.list(")", Self::pattern)?;
        self.block(parameters)
    }

    fn block(&mut self, parameters: Vec<Pattern>) -> Parsed<Syntax> {
        self.expect("{")?;
        let declarations = self.clauses(&Kind::Word("return"))?;
        self.advance()?;
        let result = self.expression()?;
        self.eat(";")?;
        self.expect("}")?;
        Ok(Syntax::Function(Arc::new(Function { parameters, declarations, result })))
    }

    /// A field's name, and whether a colon follows it. Only a word may go without.
    fn key(&mut self) -> Parsed<(String, bool)> {
        let key = match &self.token.kind {
            Kind::Word(_) => return Ok((self.word()?, self.eat(":")?)),
            Kind::Text(text) => text.clone(),
            Kind::Number(number) => number.to_string(),
            _ => return Err(self.expected("a field's name")),
        };
        self.advance()?;
        self.expect(":").map(|()| (key, true))
    }

    fn field(&mut self) -> Parsed<(String, Expression)> {
        let span = self.token.span.clone();
        let (key, has_value) = self.key()?;
        if has_value {
            return Ok((key, self.expression()?));
        }
        let name = Name { text: key.clone(), is_qualified: false, span: span.clone() };
        Ok((key, Expression { syntax: Syntax::Name(name), span }))
    }

    fn pattern(&mut self) -> Parsed<Pattern> {
        self.nested(|parser| {
            if parser.eat("[")? {
                // A hole, as in `[, second]`, ignores its element.
                let element = |it: &mut Self| if it.is_at(",") { Ok(Pattern::Name("_".into())) } else { it.pattern() };
                parser.list("]", element).map(Pattern::Array)
            } else if parser.eat("{")? {
                parser.list("}", Self::field_pattern).map(Pattern::Object)
            } else {
                parser.word().map(Pattern::Name)
            }
        })
    }

    fn field_pattern(&mut self) -> Parsed<(String, Pattern)> {
        let (key, has_pattern) = self.key()?;
        let pattern = if has_pattern { self.pattern()? } else { Pattern::Name(key.clone()) };
        Ok((key, pattern))
    }
}
