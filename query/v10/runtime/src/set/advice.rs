//! Working out the index that would spare a set its scan of a whole collection.
//!
//! It reads the functions of the `where` and `order` steps that stand directly on the scan:
//!
//! ```text
//! Plant.where(.bed == b && .height > 30).order(desc(.height))
//!             terms ──┘    values ──┘          values ──┘
//! ```
//!
//! What it cannot read, such as `||` or a call, it leaves to the `where` that stays on top of the index. So it does with
//! a field that an index would not hold: wrong advice would lose documents, and no advice only costs time.

mod reach;

use dunlin_model::{Collection, IndexField, Path, Step as PathStep};
use dunlin_syntax::{
    BinaryOperator, Chain, DiagnosticKind, Expr, ExprKind, Lambda, Link, Literal, Operation, is_identifier, quote,
};

use self::reach::Reach;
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
        let collection = self.schema().collection(scan.selection.collection)?;
        let (terms, values) = needs.index(collection);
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
            None => addition(collection, &terms, &values),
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
    /// The terms and the values of the index that serves them, as far as one of `collection` can.
    fn index(self, collection: &Collection) -> (Vec<IndexField>, Vec<IndexField>) {
        let is_held = |field: &IndexField| Reach::of(collection, field) != Reach::Never;
        let terms = Vec::from_iter(self.equal.into_iter().filter(is_held));
        let wanted = match !self.ordered.is_empty() && self.ordered.iter().all(is_held) {
            true => self.ordered,
            false => Vec::from_iter(self.ranged.into_iter().find(is_held)),
        };
        let mut values: Vec<IndexField> = Vec::new();
        for value in wanted {
            if terms.iter().chain(&values).all(|earlier| earlier.multi_value || earlier.path != value.path) {
                values.push(value);
            }
        }
        (terms, values)
    }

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
                ExprKind::Chain(chain) => self.add_test(chain, predicate),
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

    /// A condition without an operator: a boolean field, or `includes` on an array.
    fn add_test(&mut self, chain: &Chain, predicate: &Lambda) {
        let term = match &*chain.links {
            [path @ .., Link::Method { name, arguments, .. }] => {
                let is_term = matches!(&*arguments.values, [element] if !is_null(element)
                    && !element.mentions(&predicate.parameters[0].text));
                let array = field_at(&chain.base, path, predicate).filter(|_| &*name.text == "includes" && is_term);
                array.map(|mut field| {
                    field.multi_value = true;
                    field
                })
            }
            path => field_at(&chain.base, path, predicate),
        };
        self.equal.extend(term.filter(|term| !self.equal.contains(term)));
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
            let is_term = |field: &IndexField| !is_null(other) && field.path.first_field() != Some("ts");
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

fn is_null(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Literal(Literal::Null))
}

fn lambda_of(stage: &Stage) -> Option<&Lambda> {
    stage.function.downcast::<Closure>().map(|closure| &*closure.lambda).filter(|lambda| lambda.parameters.len() == 1)
}

/// The field of the parameter of `lambda` that `expr` reads, if it does no more than that.
fn field(expr: &Expr, lambda: &Lambda) -> Option<IndexField> {
    let ExprKind::Chain(chain) = &expr.kind else { return None };
    field_at(&chain.base, &chain.links, lambda)
}

fn field_at(base: &Expr, links: &[Link], lambda: &Lambda) -> Option<IndexField> {
    let is_parameter = matches!(&base.kind, ExprKind::Variable(name) if *name == lambda.parameters[0].text);
    let steps = links.iter().filter(|link| !matches!(link, Link::NonNull(_))).map(|link| match link {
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

/// The advice for `collection`, which has no index of these fields. It ends in the FSL for one.
fn addition(collection: &Collection, terms: &[IndexField], values: &[IndexField]) -> String {
    let (owner, fields) = (&collection.name, || terms.iter().chain(values));
    let mut name = index_name(fields());
    let is_built_in = |name: &str| collection.id.is_native() && matches!(name, "byName" | "byDocument");
    if is_built_in(&name) && values.is_empty() {
        return format!("Use {owner}.{name} in place of a scan of {owner}.");
    }
    while name == "byId" || is_built_in(&name) || collection.index(&name).is_some() {
        name.push('_');
    }
    let mut doubts = Vec::from_iter(fields().filter_map(|field| match Reach::of(collection, field) {
        Reach::IfObject(length) => Some(spell_path(&field.path.0[..length])),
        _ => None,
    }));
    doubts.dedup();
    let proviso =
        if doubts.is_empty() { String::new() } else { format!(", unless {} is a reference", doubts.join(" or ")) };
    let lists = [("terms", terms), ("values", values)].into_iter().filter(|(_, fields)| !fields.is_empty());
    let lists = lists.map(|(list, fields)| format!("{list} [{}]", Vec::from_iter(fields.iter().map(spell)).join(", ")));
    format!("Add to collection {owner}{proviso}: index {name} {{ {} }}", Vec::from_iter(lists).join("; "))
}

fn index_name<'a>(fields: impl Iterator<Item = &'a IndexField>) -> String {
    let mut name = String::from("by");
    for step in fields.flat_map(|field| &field.path.0) {
        let PathStep::Field(words) = step else { continue };
        for word in words.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()) {
            name.extend([&word[..1].to_ascii_uppercase(), &word[1..]]);
        }
    }
    name
}

fn spell(field: &IndexField) -> String {
    let path = spell_path(&field.path.0);
    match field {
        IndexField { multi_value: true, .. } => format!("mva({path})"),
        IndexField { descending: true, .. } => format!("desc({path})"),
        _ => path,
    }
}

fn spell_path(steps: &[PathStep]) -> String {
    let steps = steps.iter().enumerate().map(|(depth, step)| match step {
        PathStep::Field(name) if is_identifier(name) => format!(".{name}"),
        PathStep::Field(name) => format!("{}[{}]", if depth == 0 { "." } else { "" }, quote(name)),
        PathStep::Index(position) => format!("[{position}]"),
    });
    steps.collect()
}
