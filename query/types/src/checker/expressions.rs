//! The type of each form of expression.

use dunlin_syntax::{
    Arguments, BinaryOperator, Block, Chain, Expr, ExprKind, Link, Operators, Projection, Span, Statement, StringPart,
    UnaryOperator,
};

use super::Checker;
use super::calls::{Argument, Call};
use crate::types::{ANY, BOOLEAN, Kind, NULL, NUMBER, STRING, TIME, Type};

impl Checker<'_> {
    pub(super) fn infer(&mut self, expr: &Expr) -> Type {
        self.step(|checker| checker.infer_kind(expr)).unwrap_or_else(Type::any)
    }

    fn infer_kind(&mut self, expr: &Expr) -> Type {
        match &expr.kind {
            ExprKind::Literal(literal) => Type::literal(literal),
            ExprKind::Variable(name) => self.variable(name, expr.span),
            ExprKind::Interpolation(parts) => {
                for part in parts {
                    if let StringPart::Expr(part) = part {
                        self.infer(part);
                    }
                }
                STRING.clone()
            }
            ExprKind::Array(elements) => Type::tuple(elements.iter().map(|element| self.infer(element)).collect()),
            ExprKind::Object(fields) => {
                Type::object(fields.iter().map(|field| (field.name.text.clone(), self.infer(&field.value))))
            }
            ExprKind::Group(inner) => self.infer(inner),
            ExprKind::Block(block) => self.block(block),
            ExprKind::If(choice) => {
                self.expect(&choice.condition, &BOOLEAN);
                let then = self.infer(&choice.then);
                // Without an `else`, the value of the branch is dropped.
                let Some(otherwise) = &choice.otherwise else { return NULL.clone() };
                let otherwise = self.infer(otherwise);
                self.union(vec![then, otherwise])
            }
            ExprKind::At(at) => {
                self.expect(&at.time, &TIME);
                self.infer(&at.body)
            }
            ExprKind::Lambda(lambda) => self.closure(lambda, self.scope),
            ExprKind::Unary(unary) => {
                let expected = if unary.operator == UnaryOperator::Not { &BOOLEAN } else { &NUMBER };
                self.expect(&unary.operand, expected);
                Type::clone(expected)
            }
            ExprKind::Operators(operators) => self.operators(operators),
            ExprKind::Chain(chain) => self.chain(chain),
            ExprKind::Projection(projection) => self.projection(projection),
        }
    }

    fn argument<'e>(&mut self, expr: &'e Expr) -> Argument<'e> {
        Argument { value: self.infer(expr), span: expr.span, expr: Some(expr) }
    }

    fn expect(&mut self, expr: &Expr, expected: &Type) {
        let argument = self.argument(expr);
        self.require(&argument, expected);
    }

    fn block(&mut self, block: &Block) -> Type {
        let outer = self.scope;
        for statement in &block.statements {
            match statement {
                Statement::Expr(expr) => drop(self.infer(expr)),
                Statement::Let { name, annotation: None, value } => {
                    let value = self.infer(value);
                    self.bind(&name.text, value);
                }
                Statement::Let { name, annotation: Some(annotation), value } => {
                    let declared = self.annotation(annotation);
                    self.expect(value, &declared);
                    self.bind(&name.text, declared);
                }
            }
        }
        let result = self.infer(&block.result);
        self.scope = outer;
        result
    }

    fn operators(&mut self, operators: &Operators) -> Type {
        use BinaryOperator as Operator;

        // The sides of `isa` are not checked at all, so a name in them may even be unbound.
        let skipped = operators.rest.iter().rposition(|operation| operation.operator == Operator::IsA);
        let (mut left, rest) = match skipped {
            Some(index) => {
                let span = operators.first.span.to(operators.rest[index].operand.span);
                (Argument::at(BOOLEAN.clone(), span), &operators.rest[index + 1..])
            }
            None => (self.argument(&operators.first), &operators.rest[..]),
        };
        for operation in rest {
            let right = self.argument(&operation.operand);
            let result = match operation.operator {
                Operator::Equal
                | Operator::NotEqual
                | Operator::Less
                | Operator::LessOrEqual
                | Operator::Greater
                | Operator::GreaterOrEqual
                | Operator::IsA => BOOLEAN.clone(),
                Operator::Coalesce => {
                    let present = self.without_null(&left.value);
                    self.union(vec![right.value.clone(), present])
                }
                Operator::And | Operator::Or => self.require_both(&left, &right, &BOOLEAN),
                Operator::Add => self.addition(&left, &right),
                Operator::Matches | Operator::NotMatches => {
                    let shown = self.show(&left.value);
                    let message = format!("Type `{shown}` does not have field `{}`", operation.operator.symbol());
                    self.refuse(message, operation.operator_span)
                }
                Operator::BitOr
                | Operator::BitXor
                | Operator::BitAnd
                | Operator::Subtract
                | Operator::Multiply
                | Operator::Divide
                | Operator::Remainder
                | Operator::Power => self.require_both(&left, &right, &NUMBER),
            };
            left = Argument::at(result, left.span.to(right.span));
        }
        left.value
    }

    fn require_both(&mut self, left: &Argument<'_>, right: &Argument<'_>, expected: &Type) -> Type {
        self.require(left, expected);
        self.require(right, expected);
        expected.clone()
    }

    /// `+` takes two numbers or two strings.
    fn addition(&mut self, left: &Argument<'_>, right: &Argument<'_>) -> Type {
        let mut decided = [left, right].into_iter().filter_map(|side| {
            match (self.fits(&side.value, &NUMBER), self.fits(&side.value, &STRING)) {
                (true, false) => Some(&NUMBER),
                (false, true) => Some(&STRING),
                _ => None,
            }
        });
        if let Some(expected) = decided.next() {
            return self.require_both(left, right, expected);
        }
        self.require_both(left, right, &Type::union([NUMBER.clone(), STRING.clone()]));
        ANY.clone()
    }

    fn chain(&mut self, chain: &Chain) -> Type {
        let mut value = self.infer(&chain.base);
        let mut so_far = chain.base.span;
        // Whether a `?.` may have cut the chain short, which adds `Null` only at its end.
        let mut may_stop = false;
        for link in &chain.links {
            let mut receiver = |checker: &mut Self, value: Type, optional: bool| {
                may_stop |= optional;
                if optional { checker.without_null(&value) } else { value }
            };
            value = match link {
                Link::NonNull(_) => {
                    may_stop = false;
                    self.without_null(&value)
                }
                Link::Field { name, optional } => {
                    let value = receiver(self, value, *optional);
                    self.field(&value, name, so_far)
                }
                Link::Method { name, optional, arguments } if !arguments.optional => {
                    let value = receiver(self, value, *optional);
                    let call = self.call_site(arguments, name.span);
                    self.method(&value, name, so_far, &call)
                }
                Link::Method { name, optional, arguments } => {
                    let value = receiver(self, value, *optional);
                    let field = self.field(&value, name, so_far);
                    let (function, call) = (receiver(self, field, true), self.call_site(arguments, name.span));
                    self.call(&function, &call, None)
                }
                Link::Call(arguments) => {
                    let (function, call) =
                        (receiver(self, value, arguments.optional), self.call_site(arguments, so_far));
                    self.call(&function, &call, None)
                }
                Link::Index(arguments) => {
                    let (value, call) = (receiver(self, value, arguments.optional), self.call_site(arguments, so_far));
                    self.index(&value, &call)
                }
            };
            so_far = so_far.to(link.span());
        }
        if may_stop { value.or_null() } else { value }
    }

    fn call_site<'e>(&mut self, arguments: &'e Arguments, callee: Span) -> Call<'e> {
        let values = arguments.values.iter().map(|value| self.argument(value)).collect();
        Call { arguments: values, callee, span: arguments.span }
    }

    fn projection(&mut self, projection: &Projection) -> Type {
        let base = self.infer(&projection.base);
        let shape = self.closure(&projection.shape, self.scope);
        let span = projection.shape.body.span;
        let pick = |checker: &mut Self, from: &Type| {
            checker.call(&shape, &Call { arguments: vec![Argument::at(from.clone(), span)], callee: span, span }, None)
        };
        self.for_each_member(&base, |checker, member| match member.widened().kind() {
            // It may be one object, or an array or a set of them.
            _ if member.is_unknown() => ANY.clone(),
            Kind::Named(name, elements) if matches!(&**name, "Array" | "Set" | "EventSource" | "Stream") => {
                let present = elements.iter().map(|element| checker.without_null(element)).collect::<Vec<_>>();
                Type::named(name, present.iter().map(|element| pick(checker, element)).collect::<Vec<_>>())
            }
            _ => match checker.without_null(member) {
                present if present == *member => pick(checker, member),
                present if present.members().is_empty() => NULL.clone(),
                present => pick(checker, &present).or_null(),
            },
        })
    }
}
