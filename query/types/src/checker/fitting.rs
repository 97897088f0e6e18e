//! Whether a value's type fits an expected one, and what that says about generic parameters.
//!
//! A generic parameter is the union of all that was passed for it: fitting `[1, "a"]` to `Array<B>`
//! makes `B` be `1 | "a"`. A function fits a function type if calling it on the expected parameters
//! gives a result that fits.

use dunlin_syntax::{Expr, ExprKind, Span};

use super::Checker;
use super::calls::{Argument, Call};
use crate::types::{ANY, Function, Kind, NEVER, NULL, Name, Object, Role, Type, is_number};

/// How many documents' types may be opened, one inside another, to compare them field by field.
/// They may refer to each other in a ring, so past this they are taken to fit.
const MAX_OPEN_DOCUMENTS: usize = 2;

/// How much of a union must fit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fitting {
    Whole,
    /// Some member. It serves where other alternatives may take the other members.
    InPart,
}

/// What one call has learned of its generic parameters.
#[derive(Clone)]
pub(super) struct Generics {
    known: Vec<Generic>,
    /// Whether a parameter grew after a callback had been applied to it.
    is_unsettled: bool,
    fitting: Fitting,
    open_documents: usize,
}

#[derive(Clone)]
struct Generic {
    name: Name,
    value: Type,
    was_passed_on: bool,
}

impl Generics {
    pub fn new(element: Option<&Type>, fitting: Fitting) -> Self {
        let known = element.map(|value| Generic { name: "A".into(), value: value.clone(), was_passed_on: false });
        Self { known: known.into_iter().collect(), is_unsettled: false, fitting, open_documents: 0 }
    }

    pub fn take_unsettled(&mut self) -> bool {
        std::mem::take(&mut self.is_unsettled)
    }

    /// `signature` with what is known for each parameter, and `Any` for the others.
    pub fn apply(&self, signature: &Type) -> Type {
        signature.replace(&mut |part| {
            let Kind::Variable(name) = part.kind() else { return None };
            Some(self.known.iter().find(|known| known.name == *name).map_or(&*ANY, |known| &known.value).clone())
        })
    }

    /// The same, for a type that a callback is about to be applied to.
    fn pass_on(&mut self, signature: &Type) -> Type {
        for known in &mut self.known {
            known.was_passed_on |=
                signature.contains(&mut |part| matches!(part.kind(), Kind::Variable(name) if *name == known.name));
        }
        self.apply(signature)
    }

    fn widen(&mut self, name: &Name, value: &Type) {
        let Some(known) = self.known.iter_mut().find(|known| known.name == *name) else {
            return self.known.push(Generic { name: name.clone(), value: value.clone(), was_passed_on: false });
        };
        let widened = Type::union([known.value.clone(), value.clone()]);
        self.is_unsettled |= known.was_passed_on && widened != known.value;
        known.value = widened;
    }
}

/// Why a value does not fit.
struct Mismatch {
    fault: Fault,
    value: Type,
    /// The way from the part at fault out to the whole value.
    path: Vec<Step>,
}

enum Fault {
    NotA(Type),
    MissingField(Name),
    ExtraField(Name),
    Length { expected: usize, received: usize },
}

enum Step {
    Field(Name),
    Element(usize),
}

type Fit = Result<(), Box<Mismatch>>;

fn mismatch(value: &Type, fault: Fault) -> Fit {
    Err(Box::new(Mismatch { fault, value: value.clone(), path: Vec::new() }))
}

fn within(step: Step, fit: Fit) -> Fit {
    fit.map_err(|mut mismatch| {
        mismatch.path.push(step);
        mismatch
    })
}

/// One fitting in progress.
struct Fitter<'c, 'a> {
    checker: &'c mut Checker<'a>,
    generics: &'c mut Generics,
    /// Where a function that cannot be called as expected is reported.
    span: Span,
}

impl Checker<'_> {
    /// Whether `value` fits `expected`, which is not the type of a function.
    pub(super) fn fits(&mut self, value: &Type, expected: &Type) -> bool {
        let generics = &mut Generics::new(None, Fitting::Whole);
        Fitter { checker: self, generics, span: Span::default() }.fit(value, expected).is_ok()
    }

    /// Reports an error unless the argument fits.
    pub(super) fn require(&mut self, argument: &Argument<'_>, expected: &Type) {
        self.require_generic(argument, expected, &mut Generics::new(None, Fitting::Whole));
    }

    pub(super) fn require_generic(&mut self, argument: &Argument<'_>, expected: &Type, generics: &mut Generics) {
        if let Kind::Variable(letter) = argument.value.kind()
            && let Some(first_use @ None) = self.uses.get_mut(letter)
            && !expected.contains(&mut |part| part.is_unknown())
        {
            *first_use = Some(expected.clone());
        }
        let fit = Fitter { checker: self, generics, span: argument.span }.fit(&argument.value, expected);
        let Err(mismatch) = fit else { return };
        let span = argument.expr.map_or(argument.span, |expr| part_at_fault(expr, &mismatch));
        let message = self.explain(&mismatch, generics);
        self.refuse(message, span);
    }

    fn explain(&mut self, Mismatch { fault, value, .. }: &Mismatch, generics: &Generics) -> String {
        match fault {
            Fault::MissingField(name) => format!("Type `{}` does not have field `{name}`", self.show(value)),
            Fault::ExtraField(name) => format!("Type `{}` contains extra field `{name}`", self.show(value)),
            Fault::Length { expected, received } => {
                let fault = if received > expected { "contains too many" } else { "does not contain enough" };
                format!("Tuple {fault} elements. Expected {expected}, received {received}")
            }
            Fault::NotA(expected) => {
                let wants_literal = expected.members().iter().any(|member| member.as_literal().is_some());
                let value =
                    if value.as_literal().is_some() && !wants_literal { value.widened() } else { value.clone() };
                let (shown, wanted) = (self.show(&value), self.show_expected(&generics.apply(expected)));
                if value.as_literal().is_some() && expected.as_literal().is_some() {
                    return format!("`{shown}` is not the value `{wanted}`");
                }
                format!("Type `{shown}` is not a subtype of `{wanted}`")
            }
        }
    }
}

/// The smallest piece of `expr` that the mismatch can be followed into.
fn part_at_fault(mut expr: &Expr, mismatch: &Mismatch) -> Span {
    for step in mismatch.path.iter().rev() {
        let inner = match (step, &expr.kind) {
            (Step::Field(name), ExprKind::Object(fields)) => {
                fields.iter().find(|field| field.name.text == *name).map(|field| &field.value)
            }
            (Step::Element(index), ExprKind::Array(elements)) => elements.get(*index),
            _ => None,
        };
        let Some(inner) = inner else { return expr.span };
        expr = inner;
    }
    match (&mismatch.fault, &expr.kind) {
        (Fault::ExtraField(name), ExprKind::Object(fields)) => {
            fields.iter().find(|field| field.name.text == *name).map_or(expr.span, |field| field.name.span)
        }
        _ => expr.span,
    }
}

impl Fitter<'_, '_> {
    fn fit(&mut self, value: &Type, expected: &Type) -> Fit {
        let Self { checker, generics, span } = self;
        let fit = checker.step(|checker| Fitter { checker, generics, span: *span }.fit_kinds(value, expected));
        fit.unwrap_or_else(|| self.fill(expected, &ANY))
    }

    fn fit_kinds(&mut self, value: &Type, expected: &Type) -> Fit {
        match (value.kind(), expected.kind()) {
            (_, Kind::Any) => Ok(()),
            (_, Kind::Variable(name)) => {
                self.checker.spend(value.parts() / 8 + self.generics.known.len() / 8);
                self.generics.widen(name, value);
                Ok(())
            }
            (Kind::Any | Kind::Variable(_), _) => self.fill(expected, &ANY),
            (Kind::Never, _) => self.fill(expected, &NEVER),
            (Kind::Union(members), _) if self.generics.fitting == Fitting::Whole => {
                members.iter().try_for_each(|member| self.fit(member, expected))
            }
            (Kind::Union(members) | Kind::Intersection(members), _)
                if !matches!(expected.kind(), Kind::Function(_)) =>
            {
                // Intersections are rare, and seldom disprovable.
                let fitted = members.iter().filter(|member| self.try_fit(member, expected).is_ok()).count();
                let is_proven = fitted == 0 && matches!(value.kind(), Kind::Union(_));
                if is_proven { mismatch(value, Fault::NotA(expected.clone())) } else { Ok(()) }
            }
            (_, Kind::Intersection(parts)) => parts.iter().try_for_each(|part| self.fit(value, part)),
            (_, Kind::Union(_)) => self.fit_alternatives(value, expected),
            (_, Kind::Function(function)) => self.fit_function(value, function),
            (Kind::Literal(literal) | Kind::Given(_, literal), Kind::Literal(wanted)) => {
                self.checker.depends_on_values |= matches!(value.kind(), Kind::Given(..));
                if literal == wanted { Ok(()) } else { mismatch(value, Fault::NotA(expected.clone())) }
            }
            (Kind::Tuple(elements), Kind::Tuple(wanted)) if elements.len() != wanted.len() => {
                mismatch(value, Fault::Length { expected: wanted.len(), received: elements.len() })
            }
            (Kind::Tuple(elements), Kind::Tuple(wanted)) => self.fit_elements(elements, wanted.iter()),
            (Kind::Tuple(elements), Kind::Named(name, wanted)) if &**name == "Array" => {
                self.fill(expected, &NEVER)?;
                self.fit_elements(elements, wanted.iter().cycle())
            }
            (Kind::Object(object), Kind::Object(wanted)) => self.fit_object(value, object, wanted),
            (Kind::Named(name, arguments), Kind::Named(wanted_name, wanted)) if name == wanted_name => {
                arguments.iter().zip(wanted).try_for_each(|(argument, wanted)| self.fit(argument, wanted))
            }
            (Kind::Object(_), Kind::Named(_, arguments))
                if arguments.get(1).is_some_and(|plain| self.try_fit(value, plain).is_ok()) =>
            {
                Ok(())
            }
            (_, Kind::Named(wanted, _)) if converts(value, wanted) => Ok(()),
            _ if value == expected => Ok(()),
            _ => self.fit_aliases(value, expected),
        }
    }

    /// Widens every generic parameter in `expected` by `value`.
    fn fill(&mut self, expected: &Type, value: &Type) -> Fit {
        if !self.checker.spend(1) {
            return Ok(());
        }
        match expected.kind() {
            Kind::Variable(name) => self.generics.widen(name, value),
            Kind::Function(function) => return self.fill(&function.result, value),
            kind => kind.for_each_part(|part| drop(self.fill(part, value))),
        }
        Ok(())
    }

    /// Fits, or else leaves no trace. A function with an error in it does not fit.
    fn try_fit(&mut self, value: &Type, expected: &Type) -> Fit {
        let (mut generics, span) = (self.generics.clone(), self.span);
        let attempt =
            self.checker.attempt(|checker| Fitter { checker, generics: &mut generics, span }.fit(value, expected));
        attempt.unwrap_or_else(|_| mismatch(value, Fault::NotA(expected.clone())))?;
        *self.generics = generics;
        Ok(())
    }

    fn fit_alternatives(&mut self, value: &Type, expected: &Type) -> Fit {
        let (open, closed): (Vec<&Type>, Vec<&Type>) =
            expected.members().iter().partition(|member| member.is_unknown());
        let alike: Vec<&Type> = closed.iter().copied().filter(|member| same_form(value, member)).collect();
        // With only one alternative of the value's form, that one's error says the most.
        if let ([only], []) = (&alike[..], &open[..])
            && !closed.iter().any(|member| matches!(member.kind(), Kind::Declared(..)))
        {
            return self.fit(value, only);
        }
        if closed.iter().chain(&open).any(|member| self.try_fit(value, member).is_ok()) {
            return Ok(());
        }
        if alike.len() > 1 {
            let fitting = std::mem::replace(&mut self.generics.fitting, Fitting::InPart);
            let fits = alike.iter().any(|member| self.try_fit(value, member).is_ok());
            self.generics.fitting = fitting;
            if fits {
                return Ok(());
            }
        }
        match self.checker.alias(value) {
            Some(alias) if alias.members().len() > 1 => self.fit(&alias, expected),
            _ => mismatch(value, Fault::NotA(expected.clone())),
        }
    }

    fn fit_elements<'t>(&mut self, elements: &[Type], wanted: impl Iterator<Item = &'t Type>) -> Fit {
        let mut pairs = elements.iter().zip(wanted).enumerate();
        pairs.try_for_each(|(index, (element, wanted))| within(Step::Element(index), self.fit(element, wanted)))
    }

    fn fit_object(&mut self, value: &Type, object: &Object, wanted: &Object) -> Fit {
        for (name, field) in &object.fields {
            match wanted.fields.get(name).or(wanted.wildcard.as_ref()) {
                Some(wanted) => within(Step::Field(name.clone()), self.fit(field, wanted))?,
                None => return mismatch(value, Fault::ExtraField(name.clone())),
            }
        }
        // An absent field reads as null.
        for (name, wanted) in wanted.fields.iter().filter(|(name, _)| !object.fields.contains_key(*name)) {
            if self.try_fit(&NULL, wanted).is_err() {
                match &object.wildcard {
                    Some(wildcard) => self.fit(wildcard, wanted)?,
                    None => return mismatch(value, Fault::MissingField(name.clone())),
                }
            }
        }
        match (&object.wildcard, &wanted.wildcard) {
            (wildcard, Some(wanted)) => self.fit(wildcard.as_ref().unwrap_or(&NEVER), wanted),
            (_, None) => Ok(()),
        }
    }

    fn fit_function(&mut self, value: &Type, wanted: &Function) -> Fit {
        // How many arguments a variadic type will pass is not known.
        if wanted.rest.is_some() {
            return self.fill(&wanted.result, &ANY);
        }
        let arguments = wanted.parameters.iter().map(|parameter| self.generics.pass_on(&parameter.expected));
        let arguments = arguments.map(|value| Argument::at(value, self.span)).collect();
        let result = self.checker.call(value, &Call { arguments, callee: self.span, span: self.span }, None);
        self.fit(&result, &wanted.result).map_err(|mismatch| Box::new(Mismatch { path: Vec::new(), ..*mismatch }))
    }

    /// Looks behind the names. Documents of two collections fit each other if their fields do.
    fn fit_aliases(&mut self, value: &Type, expected: &Type) -> Fit {
        let failure = || mismatch(value, Fault::NotA(expected.clone()));
        // Of `Ref<Boat>`, try `Boat` by its name before anything is opened.
        let expected_alias = self.checker.alias(expected);
        if let Some(alias) = expected_alias.as_ref().filter(|alias| alias.members().len() > 1) {
            return self.fit(value, alias).or_else(|_| failure());
        }
        let (opened_value, opened_expected) = match (self.checker.alias(value), expected_alias) {
            (Some(alias), _) if alias.members().len() > 1 => return self.fit(&alias, expected).or_else(|_| failure()),
            (Some(alias), _) => (alias, expected.clone()),
            (None, Some(alias)) => (value.clone(), alias),
            (None, None) => return failure(),
        };
        let opened =
            usize::from(matches!(expected.kind(), Kind::Declared(Role::Document, _)) && opened_value == *value);
        if self.generics.open_documents + opened > MAX_OPEN_DOCUMENTS {
            return Ok(());
        }
        self.generics.open_documents += opened;
        let fit = self.fit(&opened_value, &opened_expected);
        self.generics.open_documents -= opened;
        fit.or_else(|_| failure())
    }
}

/// Whether a scalar may stand where the library's type `wanted` is expected.
fn converts(value: &Type, wanted: &str) -> bool {
    let is_literal = value.as_literal().is_some();
    let widened = if is_literal { value.widened() } else { value.clone() };
    let Kind::Named(name, _) = widened.kind() else { return false };
    match (&**name, wanted) {
        (name, wanted) if name == wanted => true,
        ("Int", "Long") | ("Double", "Float") | ("Float", "Double") | ("TransactionTime", "Time") => true,
        ("String", "ID" | "SetCursor") | ("Number" | "Int" | "Long", "ID") => true,
        (name, "Number") => is_number(name),
        (name, "Double" | "Float") => is_literal && is_number(name),
        _ => false,
    }
}

/// Whether both are objects, both arrays or both functions.
fn same_form(value: &Type, expected: &Type) -> bool {
    match (value.kind(), expected.kind()) {
        (Kind::Object(_), Kind::Object(_)) | (Kind::Tuple(_), Kind::Tuple(_)) => true,
        (Kind::Closure(_) | Kind::Function(_), Kind::Function(_)) => true,
        (Kind::Tuple(_), Kind::Named(name, _)) => &**name == "Array",
        _ => false,
    }
}
