//! Finds the variables that a lambda takes from its surroundings.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::{Block, Expr, ExprKind, Lambda, Link, Statement, StringPart, with_stack};

pub(crate) fn free_in_lambda(lambda: &Lambda) -> Box<[Arc<str>]> {
    let mut finder = Finder::default();
    for parameter in lambda.parameters.iter().chain(&lambda.rest).filter(|name| &*name.text != "_") {
        finder.bound.insert(&parameter.text, 1);
    }
    finder.visit(&lambda.body);
    finder.free.into()
}

impl Expr {
    /// Whether it uses the variable `name` of its surroundings.
    pub fn mentions(&self, name: &str) -> bool {
        let mut finder = Finder::default();
        finder.visit(self);
        finder.seen.contains(name)
    }
}

#[derive(Default)]
struct Finder<'a> {
    /// How many bindings of each name are in scope.
    bound: HashMap<&'a str, usize>,
    seen: HashSet<&'a str>,
    free: Vec<Arc<str>>,
}

impl<'a> Finder<'a> {
    fn visit(&mut self, expr: &'a Expr) {
        with_stack(|| match &expr.kind {
            ExprKind::Literal(_) => {}
            ExprKind::Variable(name) => self.mention(name),
            ExprKind::Interpolation(parts) => self.visit_all(parts.iter().filter_map(|part| match part {
                StringPart::Text(_) => None,
                StringPart::Expr(expr) => Some(expr),
            })),
            ExprKind::Array(elements) => self.visit_all(elements),
            ExprKind::Object(fields) => self.visit_all(fields.iter().map(|field| &field.value)),
            ExprKind::Group(inner) => self.visit(inner),
            ExprKind::Block(block) => self.visit_block(block),
            ExprKind::If(choice) => {
                self.visit_all([&choice.condition, &choice.then].into_iter().chain(&choice.otherwise))
            }
            ExprKind::At(at) => self.visit_all([&at.time, &at.body]),
            ExprKind::Lambda(lambda) => self.visit_lambda(lambda),
            ExprKind::Unary(unary) => self.visit(&unary.operand),
            ExprKind::Operators(operators) => {
                self.visit(&operators.first);
                self.visit_all(operators.rest.iter().map(|operation| &operation.operand));
            }
            ExprKind::Chain(chain) => {
                self.visit(&chain.base);
                for link in &chain.links {
                    if let Link::Method { arguments, .. } | Link::Call(arguments) | Link::Index(arguments) = link {
                        self.visit_all(&arguments.values);
                    }
                }
            }
            ExprKind::Projection(projection) => {
                self.visit(&projection.base);
                self.visit_lambda(&projection.shape);
            }
        });
    }

    fn visit_all(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) {
        exprs.into_iter().for_each(|expr| self.visit(expr));
    }

    fn visit_lambda(&mut self, lambda: &'a Lambda) {
        lambda.free_variables().iter().for_each(|name| self.mention(name));
    }

    fn visit_block(&mut self, block: &'a Block) {
        for statement in &block.statements {
            match statement {
                Statement::Expr(expr) => self.visit(expr),
                Statement::Let { name, value, .. } => {
                    self.visit(value);
                    *self.bound.entry(&name.text).or_default() += 1;
                }
            }
        }
        self.visit(&block.result);
        for statement in &block.statements {
            if let Statement::Let { name, .. } = statement {
                self.bound.entry(&name.text).and_modify(|count| *count -= 1);
            }
        }
    }

    fn mention(&mut self, name: &'a Arc<str>) {
        if self.bound.get(&**name).is_none_or(|&count| count == 0) && self.seen.insert(name) {
            self.free.push(name.clone());
        }
    }
}
