//! Prints a tree as one line of text that parses back to the same tree.
//!
//! The tree keeps the parentheses that were written, so expressions need no others.

use std::fmt::{self, Display, Formatter};

use crate::text::write_escaped;
use crate::{
    Arguments, Block, Chain, Expr, ExprKind, Field, FunctionType, Lambda, Link, Literal, ObjectRest, ParameterType,
    Statement, StringPart, THIS, TypeExpr, TypeKind, UnaryOperator, is_identifier, with_stack, write_quoted,
};

impl Display for Expr {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        with_stack(|| match &self.kind {
            ExprKind::Literal(literal) => literal.fmt(out),
            ExprKind::Variable(name) if &**name == THIS => Ok(()),
            ExprKind::Variable(name) => out.write_str(name),
            ExprKind::Interpolation(parts) => write_interpolation(out, parts),
            // Square brackets cannot hold a bare short lambda.
            ExprKind::Array(elements) if elements.iter().any(is_short_lambda) => write!(out, "({})", list(elements)),
            ExprKind::Array(elements) => write!(out, "[{}]", list(elements)),
            ExprKind::Object(fields) if fields.is_empty() => out.write_str("{}"),
            ExprKind::Object(fields) => write!(out, "{{ {} }}", list(fields)),
            ExprKind::Group(inner) => write!(out, "({inner})"),
            ExprKind::Block(block) => write!(out, "{{ {block} }}"),
            ExprKind::If(choice) => {
                write!(out, "if ({}) {}", choice.condition, choice.then)?;
                choice.otherwise.iter().try_for_each(|otherwise| write!(out, " else {otherwise}"))
            }
            ExprKind::At(at) => write!(out, "at ({}) {}", at.time, at.body),
            ExprKind::Lambda(lambda) => lambda.fmt(out),
            ExprKind::Unary(unary) => {
                // A minus just before a digit would become part of the number.
                let guard = unary.operator == UnaryOperator::Negate && opens_with_digit(&unary.operand);
                write!(out, "{}{}{}", unary.operator.symbol(), if guard { "+" } else { "" }, unary.operand)
            }
            ExprKind::Operators(operators) => {
                operators.first.fmt(out)?;
                operators.rest.iter().try_for_each(|next| write!(out, " {} {}", next.operator.symbol(), next.operand))
            }
            ExprKind::Chain(chain) => write_chain(out, chain),
            ExprKind::Projection(projection) => {
                write!(out, "{} ", projection.base)?;
                match &projection.shape.body.kind {
                    ExprKind::Object(fields) => {
                        let fields = fields.iter().map(|Field { name, value }| {
                            fmt::from_fn(move |out| write!(out, "{}: {value}", name.text))
                        });
                        write!(out, "{{ {} }}", list(fields))
                    }
                    _ => projection.shape.fmt(out),
                }
            }
        })
    }
}

impl Display for Lambda {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.is_short() {
            return self.body.fmt(out);
        }
        write!(out, "({}", list(self.parameters.iter().map(|name| &name.text)))?;
        if let Some(rest) = &self.rest {
            write!(out, "{}...{}", if self.parameters.is_empty() { "" } else { ", " }, rest.text)?;
        }
        write!(out, ") => {}", self.body)
    }
}

/// The statements, without braces: the text of a whole query.
impl Display for Block {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        for statement in &self.statements {
            match statement {
                Statement::Let { name, annotation: None, value } => write!(out, "let {} = {value}; ", name.text)?,
                Statement::Let { name, annotation: Some(annotation), value } => {
                    write!(out, "let {}: {annotation} = {value}; ", name.text)?;
                }
                Statement::Expr(expr) => write!(out, "{expr}; ")?,
            }
        }
        self.result.fmt(out)
    }
}

impl Display for Field {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", key(&self.name.text), self.value)
    }
}

impl Display for Literal {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Literal::Null => out.write_str("null"),
            Literal::Boolean(value) => value.fmt(out),
            Literal::Int(value) => value.fmt(out),
            Literal::Long(value) => value.fmt(out),
            Literal::Double(value) if value.is_infinite() => write!(out, "{}e999", value.signum()),
            Literal::Double(value) => write!(out, "{value:?}"),
            Literal::String(text) => write_quoted(out, text),
        }
    }
}

fn write_interpolation(out: &mut Formatter<'_>, parts: &[StringPart]) -> fmt::Result {
    out.write_str("\"")?;
    for part in parts {
        match part {
            StringPart::Text(text) => write_escaped(out, text)?,
            StringPart::Expr(expr) => write!(out, "#{{{expr}}}")?,
        }
    }
    out.write_str("\"")
}

fn write_chain(out: &mut Formatter<'_>, chain: &Chain) -> fmt::Result {
    let dot = |optional: bool| if optional { "?." } else { "." };
    let write_arguments = |out: &mut Formatter<'_>, arguments: &Arguments, open, close| {
        write!(out, "{}{open}{}{close}", if arguments.optional { "?." } else { "" }, list(&arguments.values))
    };
    chain.base.fmt(out)?;
    if matches!(&chain.base.kind, ExprKind::Variable(name) if &**name == THIS)
        && matches!(chain.links.first(), Some(Link::Call(_) | Link::Index(_)))
    {
        out.write_str(".")?;
    }
    chain.links.iter().try_for_each(|link| match link {
        Link::Field { name, optional } => write!(out, "{}{}", dot(*optional), name.text),
        Link::Method { name, optional, arguments } => {
            write!(out, "{}{}", dot(*optional), name.text)?;
            write_arguments(out, arguments, '(', ')')
        }
        Link::Call(arguments) => write_arguments(out, arguments, '(', ')'),
        Link::Index(arguments) => write_arguments(out, arguments, '[', ']'),
        Link::NonNull(_) => out.write_str("!"),
    })
}

fn is_short_lambda(expr: &Expr) -> bool {
    matches!(&expr.kind, ExprKind::Lambda(lambda) if lambda.is_short())
}

fn opens_with_digit(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Chain(chain) => opens_with_digit(&chain.base),
        ExprKind::Literal(Literal::Int(value)) => *value >= 0,
        ExprKind::Literal(Literal::Long(value)) => *value >= 0,
        ExprKind::Literal(Literal::Double(value)) => *value >= 0.0,
        _ => false,
    }
}

impl Display for TypeExpr {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        with_stack(|| match &self.kind {
            TypeKind::Placeholder => out.write_str("_"),
            TypeKind::Literal(literal) => literal.fmt(out),
            TypeKind::Named(name, arguments) if arguments.is_empty() => out.write_str(&name.text),
            TypeKind::Named(name, arguments) => write!(out, "{}<{}>", name.text, list(arguments)),
            TypeKind::Object(fields, ObjectRest::Closed) if fields.is_empty() => out.write_str("{}"),
            TypeKind::Object(fields, rest) => {
                let separator = if fields.is_empty() { "" } else { ", " };
                let fields = fields
                    .iter()
                    .map(|(name, value)| fmt::from_fn(move |out| write!(out, "{}: {value}", key(&name.text))));
                write!(out, "{{ {}", list(fields))?;
                match rest {
                    ObjectRest::Closed => out.write_str(" }"),
                    ObjectRest::Wildcard(value) => write!(out, "{separator}*: {value} }}"),
                    ObjectRest::Open => write!(out, "{separator}... }}"),
                }
            }
            TypeKind::Tuple(elements) => write!(out, "[{}]", list(elements)),
            TypeKind::Function(function) => function.fmt(out),
            TypeKind::Union(members) => joined(members.iter().map(|member| operand(member, self)), " | ").fmt(out),
            TypeKind::Intersection(members) => {
                joined(members.iter().map(|member| operand(member, self)), " & ").fmt(out)
            }
            TypeKind::Nullable(base) => write!(out, "{}?", operand(base, self)),
        })
    }
}

impl Display for FunctionType {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let all = self.parameters.iter().map(|fixed| (fixed, "")).chain(self.rest.iter().map(|rest| (rest, "...")));
        let all = all.map(|(ParameterType { name, value }, dots)| {
            fmt::from_fn(move |out| match name {
                Some(name) => write!(out, "{}: {dots}{value}", name.text),
                None => write!(out, "{dots}{value}"),
            })
        });
        write!(out, "({}) => {}", list(all), self.result)
    }
}

/// A type under an operator, in parentheses unless it binds tighter.
fn operand<'a>(inner: &'a TypeExpr, outer: &TypeExpr) -> impl Display + 'a {
    let precedence = |expr: &TypeExpr| match expr.kind {
        TypeKind::Function(_) => 0,
        TypeKind::Union(_) => 1,
        TypeKind::Intersection(_) => 2,
        TypeKind::Nullable(_) => 3,
        _ => 4,
    };
    let bare = precedence(inner) > precedence(outer);
    fmt::from_fn(move |out| if bare { inner.fmt(out) } else { write!(out, "({inner})") })
}

fn key(name: &str) -> impl Display {
    fmt::from_fn(move |out| if is_identifier(name) { out.write_str(name) } else { write_quoted(out, name) })
}

fn list(items: impl IntoIterator<Item: Display> + Clone) -> impl Display {
    joined(items, ", ")
}

fn joined(items: impl IntoIterator<Item: Display> + Clone, separator: &'static str) -> impl Display {
    fmt::from_fn(move |out| {
        let mut items = items.clone().into_iter().enumerate();
        items.try_for_each(|(index, item)| write!(out, "{}{item}", if index == 0 { "" } else { separator }))
    })
}
