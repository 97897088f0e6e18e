//! Fields, methods and indexing.

use dunlin_syntax::{Diagnostic, Expr, ExprKind, Literal, Span};

use super::Checker;
use super::calls::Call;
use super::names::nearest;
use crate::library::INDEX;
use crate::types::{ANY, Kind, NEVER, NULL, Name, Object, Role, STRING, Type, is_number};

/// A field or a method, as its owner's table has it.
pub(super) struct Member {
    pub signature: Type,
    /// What `A` in the signature starts as.
    pub element: Option<Type>,
}

impl Checker<'_> {
    /// The union of what `work` gives for each alternative of `value`.
    pub(super) fn for_each_member(&mut self, value: &Type, mut work: impl FnMut(&mut Self, &Type) -> Type) -> Type {
        self.spend(value.parts() / 64);
        let mut step = |member| self.step(|checker| work(checker, member)).unwrap_or_else(Type::any);
        match value.members() {
            [only] => step(only),
            members => {
                let results = members.iter().map(step).collect();
                self.union(results)
            }
        }
    }

    /// What else a named type is. `Ref<Boat>` is also `Boat | EmptyRef<Boat>`.
    pub(super) fn alias(&mut self, value: &Type) -> Option<Type> {
        match value.kind() {
            Kind::Named(name, arguments) => match (self.library.shape(name), arguments.first()) {
                // A signature may name a type that the library does not describe.
                (None, _) => Some(ANY.clone()),
                (Some(shape), Some(element)) => shape.alias.as_ref().map(|alias| alias.with_element(element)),
                (Some(shape), None) => shape.alias.clone(),
            },
            Kind::Declared(Role::Document, name) => Some(self.document_fields(name)),
            Kind::Declared(Role::Missing, _) => Some(NULL.clone()),
            _ => None,
        }
    }

    /// `value` less null and missing documents.
    pub(super) fn without_null(&mut self, value: &Type) -> Type {
        self.for_each_member(value, |checker, member| match member.kind() {
            _ if *member == *NULL => NEVER.clone(),
            Kind::Declared(Role::Missing, _) => NEVER.clone(),
            Kind::Named(..) => match checker.alias(member).map(|alias| (checker.without_null(&alias), alias)) {
                Some((present, alias)) if present != alias => present,
                _ => member.clone(),
            },
            _ => member.clone(),
        })
    }

    /// The member that `owner` has itself, and not through an alias.
    pub(super) fn own_member(&mut self, owner: &Type, name: &str) -> Option<Member> {
        let plain = |signature| Member { signature, element: None };
        match owner.kind() {
            Kind::Any | Kind::Variable(_) => Some(plain(ANY.clone())),
            Kind::Object(Object { fields, wildcard }) => match (fields.get(name), wildcard) {
                (Some(field), _) => Some(plain(field.clone())),
                (None, Some(wildcard)) if wildcard.is_unknown() => Some(plain(ANY.clone())),
                (None, wildcard) => wildcard.clone().map(Type::or_null).map(plain),
            },
            Kind::Named(owner, elements)
                if (&**owner, name) == ("Set", "upsert")
                    && let Some(Kind::Declared(Role::Document, collection)) = elements.first().map(Type::kind) =>
            {
                Some(plain(self.upsert_method(collection)))
            }
            Kind::Named(owner, arguments) => {
                let find = |owner| self.library.shape(owner)?.members.get(name);
                let Some(signature) = find(owner).or_else(|| find("Number").filter(|_| is_number(owner))) else {
                    return self.native_index_method(owner, name).map(plain);
                };
                Some(Member { signature: signature.clone(), element: arguments.first().cloned() })
            }
            Kind::Declared(role, collection) => self.declared_member(*role, collection, name).map(plain),
            Kind::Intersection(parts) => parts.iter().find_map(|part| self.own_member(&part.widened(), name)),
            _ => None,
        }
    }

    /// Gives `then` the member `name` of each alternative of `receiver`, or else reports that one
    /// lacks it. `after` is the text that the receiver came from.
    fn with_member(
        &mut self,
        receiver: &Type,
        (name, span): (&str, Span),
        after: Span,
        then: &mut dyn FnMut(&mut Self, Member) -> Type,
    ) -> Type {
        self.for_each_member(receiver, |checker, owner| {
            checker.spend(owner.parts());
            let owner = owner.widened();
            checker.check_indexable_field(&owner, name, span);
            if let Some(member) = checker.own_member(&owner, name) {
                return then(checker, member);
            }
            match checker.alias(&owner) {
                Some(alias)
                    if !matches!(alias.kind(), Kind::Object(_)) || checker.own_member(&alias, name).is_some() =>
                {
                    checker.with_member(&alias, (name, span), after, then)
                }
                _ => checker.missing_member(&owner, name, span, after),
            }
        })
    }

    fn missing_member(&mut self, owner: &Type, name: &str, span: Span, after: Span) -> Type {
        let shown = self.show(owner);
        let error = Diagnostic::error(format!("Type `{shown}` does not have field `{name}`"), &self.source, span);
        let hint = if *owner == *NULL {
            let message = "Use the ! or ?. operator to handle the null case";
            Some(Diagnostic::hint(message, &self.source, Span { start: after.end, ..after }).with_suggestion("!"))
        } else {
            let meant = nearest(name, self.member_names(owner)).filter(|_| self.source.slice(span) == name);
            meant.map(|meant| {
                Diagnostic::hint(format!("Did you mean `{meant}`?"), &self.source, span).with_suggestion(&*meant)
            })
        };
        self.report(hint.into_iter().fold(error, Diagnostic::with_note))
    }

    fn member_names(&mut self, owner: &Type) -> Vec<Name> {
        let mut names: Vec<Name> = match owner.kind() {
            Kind::Object(object) => object.fields.keys().cloned().collect(),
            Kind::Named(name, _) => {
                self.library.shape(name).iter().flat_map(|shape| shape.members.keys()).cloned().collect()
            }
            Kind::Declared(role, collection) => self.declared_member_names(*role, collection),
            _ => Vec::new(),
        };
        if let Some(alias) = self.alias(owner) {
            names.extend(self.member_names(&alias));
        }
        self.spend(names.len());
        names
    }

    pub(super) fn field(&mut self, receiver: &Type, name: &dunlin_syntax::Name, after: Span) -> Type {
        self.field_at(receiver, (&name.text, name.span), after)
    }

    fn field_at(&mut self, receiver: &Type, name: (&str, Span), after: Span) -> Type {
        self.with_member(receiver, name, after, &mut |_, Member { signature, element }| match element {
            Some(element) => signature.with_element(&element),
            None => signature,
        })
    }

    pub(super) fn method(&mut self, receiver: &Type, name: &dunlin_syntax::Name, after: Span, call: &Call<'_>) -> Type {
        self.with_member(receiver, (&name.text, name.span), after, &mut |checker, member| {
            checker.call(&member.signature, call, member.element.as_ref())
        })
    }

    /// `receiver[key]`. Only a key that is written as a literal picks out one field or element.
    pub(super) fn index(&mut self, receiver: &Type, call: &Call<'_>) -> Type {
        let key = match &call.arguments[..] {
            [only] => only.expr.and_then(|Expr { kind, span }| match kind {
                ExprKind::Literal(literal) => Some((literal, *span)),
                _ => None,
            }),
            _ => None,
        };
        self.for_each_member(receiver, |checker, owner| match (owner.kind(), key) {
            // Indexing null fails when it runs, and not before.
            _ if *owner == *NULL => NEVER.clone(),
            (Kind::Object(_), Some((Literal::String(name), span))) => {
                checker.field_at(owner, (name, span), call.callee)
            }
            (Kind::Object(object), _) => checker.any_field(object, call),
            (Kind::Tuple(elements), Some((&Literal::Int(index), span))) => match usize::try_from(index) {
                Ok(index) => elements.get(index).unwrap_or(&NEVER).clone(),
                Err(_) => checker.refuse(format!("Index {index} out of bounds for length {}", elements.len()), span),
            },
            _ => {
                checker.spend(owner.parts());
                let owner = owner.widened();
                if let Some(member) = checker.own_member(&owner, INDEX) {
                    return checker.call(&member.signature, call, member.element.as_ref());
                }
                if let Some(alias) = checker.alias(&owner) {
                    return checker.index(&alias, call);
                }
                let shown = checker.show(&owner);
                checker.refuse(format!("Cannot use `[]` operator with type `{shown}`"), call.span)
            }
        })
    }

    fn any_field(&mut self, object: &Object, call: &Call<'_>) -> Type {
        let fields: Vec<Type> = object.fields.values().chain(&object.wildcard).cloned().collect();
        self.spend(fields.len() / 8);
        let result = if fields.iter().any(Type::is_unknown) { ANY.clone() } else { self.union(fields).or_null() };
        // The lookup's result is not a signature, so it is kept out of the call.
        self.call(&Type::function([("key".into(), STRING.clone())], NULL.clone()), call, None);
        result
    }
}
