//! Working out the index that would spare a set its scan of a whole collection.
//!
//! It reads the functions of the `where` and `order` steps that stand directly on the scan:
//!
//! ```text
//! Plant.where(.bed == b && .height > 30).order(desc(.height))
//!             terms ──┘    values ──┘          values ──┘
//! ```
//!
//! What it cannot read, such as `||` or a call, it leaves to the `where` that stays on top of the index.

use dunlin_model::{Collection, IndexField, Path, Step as PathStep};
use dunlin_syntax::{
    BinaryOperator, DiagnosticKind, Expr, ExprKind, Lambda, Link, Literal, Operation, is_identifier, quote,
};

use super::{Scan, Set, Stage, Step};
use crate::Interpreter;
use crate::function::Closure;

/// No more steps than this are looked through, and no more conditions in one function.
const MAX_EXAMINED: usize = 32;

/// The fields that a set picks and sorts its documents by.
#[derive(Default)]
struct Needs {
    equal: Vec<IndexField>,
    ranged: Vec<IndexField>,
    ordered: Vec<IndexField>,
}

impl Interpreter<'_> {
    /// A sentence on the index that `set` should use, with the scan that it would replace.
    pub(super) fn advice<'a>(&self, set: &'a Set) -> Option<(&'a Scan, String)> {
        let (scan, needs) = Needs::of(set)?;
        let collection = self.schema().collection(scan.selection.collection).filter(|it| !it.id.is_native())?;
        let Needs { equal: terms, mut ranged, ordered } = needs;
        ranged.truncate(1);
        let mut values = if ordered.is_empty() { ranged } else { ordered };
        values.retain(|value| terms.iter().all(|term| term.path != value.path));
        if terms.is_empty() && values.is_empty() {
            return None;
        }
        let serves = |given_terms: &[IndexField], given_values: &[IndexField]| {
            given_terms.len() == terms.len()
                && terms.iter().all(|term| given_terms.contains(term))
                && given_values.starts_with(&values)
        };
        let name = &collection.name;
        let advice = match collection.indexes.iter().find(|it| it.queryable && serves(&it.terms, &it.values)) {
            Some(index) => format!("Use the index {name}.{} in place of a scan of {name}.", index.name),
            None => format!("Add to collection {name}: {}", definition(collection, &terms, &values)),
        };
        Some((scan, advice))
    }

    /// Remarks on the index that `set` lacks, if hints are on. The outermost set knows most, and is opened first.
    pub(super) fn hint_at_index(&mut self, set: &Set) {
        const PREFIX: &str = "index_advice - ";
        if self.state.options.performance_hints
            && let Some((Scan { location: Some(location), .. }, advice)) = self.advice(set)
            && !self.state.notes.has(PREFIX, location.into())
        {
            self.state.notes.add(DiagnosticKind::PerformanceHint, format!("{PREFIX}{advice}"), location.into());
        }
    }
}

impl Needs {
    /// The scan of a whole collection that `set` only filters and sorts.
    fn of(mut set: &Set) -> Option<(&Scan, Self)> {
        let (mut needs, mut predicates) = (Self::default(), Vec::new());
        for _ in 0..MAX_EXAMINED {
            set = match set.step() {
                Step::Filter(inner, predicate) => {
                    predicates.extend(lambda_of(predicate));
                    inner
                }
                Step::Order(inner, orderings) => {
                    let fields = orderings.iter().map(|ordering| {
                        let lambda = lambda_of(&ordering.accessor)?;
                        let mut field = field(&lambda.body, lambda)?;
                        field.descending = ordering.is_descending;
                        Some(field)
                    });
                    if needs.ordered.is_empty() {
                        needs.ordered = fields.collect::<Option<_>>().unwrap_or_default();
                    }
                    inner
                }
                Step::Reverse(inner) | Step::PageSize(inner, _) => inner,
                Step::Scan(scan) if scan.selection.index.is_none() && scan.is_unbounded() => {
                    predicates.iter().rev().for_each(|predicate| needs.add_predicate(predicate));
                    return Some((scan, needs));
                }
                _ => return None,
            };
        }
        None
    }

    fn add_predicate(&mut self, predicate: &Lambda) {
        let mut pending = vec![&predicate.body];
        for _ in 0..MAX_EXAMINED {
            let Some(condition) = pending.pop() else { return };
            match &condition.kind {
                ExprKind::Group(inner) => pending.push(inner),
                ExprKind::Block(block) if block.statements.is_empty() => pending.push(&block.result),
                ExprKind::Operators(run) => {
                    // A run applies from left to right, so `a == b && c` is one, with the `&&` last.
                    let joined = run.rest.iter().rev().take_while(|next| next.operator == BinaryOperator::And);
                    pending.extend(joined.clone().map(|next| &next.operand));
                    match &run.rest[..run.rest.len() - joined.count()] {
                        [] => pending.push(&run.first),
                        [only] => self.add_comparison(&run.first, only, predicate),
                        _ => {}
                    }
                }
                _ => {}
            }
        }
    }

    fn add_comparison(&mut self, left: &Expr, Operation { operator, operand, .. }: &Operation, predicate: &Lambda) {
        use BinaryOperator::*;
        let fields = match operator {
            Equal => &mut self.equal,
            Less | LessOrEqual | Greater | GreaterOrEqual => &mut self.ranged,
            _ => return,
        };
        for (side, other) in [(left, operand), (operand, left)] {
            // A document whose terms are all null has no entry, and its time is not known before its commit.
            let is_term = |field: &IndexField| {
                !matches!(other.kind, ExprKind::Literal(Literal::Null)) && field.path.first_field() != Some("ts")
            };
            if let Some(field) = field(side, predicate)
                && (*operator != Equal || is_term(&field))
                && !other.mentions(&predicate.parameters[0].text)
                && !fields.contains(&field)
            {
                fields.push(field);
            }
        }
    }
}

fn lambda_of(stage: &Stage) -> Option<&Lambda> {
    stage.function.downcast::<Closure>().map(|closure| &*closure.lambda).filter(|lambda| lambda.parameters.len() == 1)
}

/// The field of the parameter of `lambda` that `expr` reads, if it does no more than that.
fn field(expr: &Expr, lambda: &Lambda) -> Option<IndexField> {
    let ExprKind::Chain(chain) = &expr.kind else { return None };
    let is_parameter = matches!(&chain.base.kind, ExprKind::Variable(name) if *name == lambda.parameters[0].text);
    let steps = chain.links.iter().filter(|link| !matches!(link, Link::NonNull(_))).map(|link| match link {
        Link::Field { name, .. } => Some(PathStep::Field((*name.text).into())),
        Link::Index(arguments) if let [Expr { kind: ExprKind::Literal(key), .. }] = &*arguments.values => match key {
            Literal::String(name) => Some(PathStep::Field((**name).into())),
            Literal::Int(position) => usize::try_from(*position).ok().map(PathStep::Index),
            _ => None,
        },
        _ => None,
    });
    let path = Path(steps.collect::<Option<_>>()?);
    // An index does not follow a reference to its `id`, and `length` is most likely that of a string or an array.
    let is_stored = |(depth, step): (usize, &PathStep)| match step {
        PathStep::Field(name) => !matches!((depth, name.as_str()), (_, "id" | "coll") | (1.., "length")),
        PathStep::Index(_) => depth > 0,
    };
    let is_field = is_parameter && !path.0.is_empty() && path.0.iter().enumerate().all(is_stored);
    is_field.then_some(IndexField::at(path))
}

/// The index in FSL, under a name that `collection` does not have.
fn definition(collection: &Collection, terms: &[IndexField], values: &[IndexField]) -> String {
    let mut name = String::from("by");
    for step in terms.iter().chain(values).flat_map(|field| &field.path.0) {
        let PathStep::Field(words) = step else { continue };
        for word in words.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()) {
            name.extend([&word[..1].to_ascii_uppercase(), &word[1..]]);
        }
    }
    while collection.index(&name).is_some() {
        name.push('_');
    }
    let lists = [("terms", terms), ("values", values)].into_iter().filter(|(_, fields)| !fields.is_empty());
    let lists = lists.map(|(list, fields)| format!("{list} [{}]", Vec::from_iter(fields.iter().map(spell)).join(", ")));
    format!("index {name} {{ {} }}", Vec::from_iter(lists).join("; "))
}

fn spell(field: &IndexField) -> String {
    let steps = field.path.0.iter().enumerate().map(|(depth, step)| match step {
        PathStep::Field(name) if is_identifier(name) => format!(".{name}"),
        PathStep::Field(name) => format!("{}[{}]", if depth == 0 { "." } else { "" }, quote(name)),
        PathStep::Index(position) => format!("[{position}]"),
    });
    let path: String = steps.collect();
    if field.descending { format!("desc({path})") } else { path }
}
