//! Chains of field reads, calls and indexes: `a.b?.c(d)[e]!`.

use std::sync::Arc;

use dunlin_model::Value;
use dunlin_syntax::{Arguments, Chain, Link, Name, Span};

use super::Scope;
use super::member::Found;
use crate::document::Missing;
use crate::failure::Site;
use crate::function::Arity;
use crate::library::Member;
use crate::null::{NullCause, NullOrigin};
use crate::{Document, Failure, Interpreter, Kind, Method, Result, type_name};

/// What one link gives: a value, or `None` when a `?.` has met null and the rest of the chain is to be skipped.
type Step = Option<Value>;

/// The value that a link starts from.
#[derive(Clone, Copy)]
struct Receiver<'a> {
    value: &'a Value,
    /// The link that gave it.
    span: Span,
}

impl Interpreter<'_> {
    pub(super) fn chain(&mut self, chain: &Chain, scope: &Scope<'_>) -> Result<Value> {
        let mut current = Some(self.evaluate(&chain.base, scope)?);
        let mut span = chain.base.span;
        for link in &chain.links {
            if let Link::NonNull(bang) = link {
                span = span.to(*bang);
                self.assert_present(current.as_ref().unwrap_or(&Value::Null), scope.site(span))?;
                continue;
            }
            if let Some(value) = &current {
                current = self.link(Receiver { value, span }, link, scope)?;
            }
            span = if let Link::Method { arguments, .. } = link { arguments.span } else { link.span() };
        }
        Ok(current.unwrap_or_default())
    }

    fn link(&mut self, receiver: Receiver<'_>, link: &Link, scope: &Scope<'_>) -> Result<Step> {
        match link {
            Link::Field { name, optional } => {
                let site = scope.site(name.span);
                let found = self.find(receiver.value, &name.text).map_err(|failure| failure.at(site))?;
                self.select(receiver, found, (&name.text, site), *optional)
            }
            Link::Method { name, optional, arguments } => self.method(receiver, name, *optional, arguments, scope),
            Link::Call(arguments) => self.call(receiver.value, None, arguments, scope),
            Link::Index(arguments) => self.index(receiver, arguments, scope),
            Link::NonNull(_) => Ok(Some(receiver.value.clone())),
        }
    }

    fn assert_present(&mut self, value: &Value, site: Site<'_>) -> Result<()> {
        if value.is_null() {
            return Err(self.null_origin().not_allowed(site));
        }
        self.require(value).map_err(|failure| failure.at(site))
    }

    /// Turns what was `found` under a name into a value.
    fn select(
        &mut self,
        receiver: Receiver<'_>,
        found: Found,
        field: (&str, Site<'_>),
        optional: bool,
    ) -> Result<Step> {
        let (name, site) = field;
        self.hint_at_field(receiver.value, name, site);
        // Data may hold an array where a query expects an object. Such a field was null in Fauna, and stays so.
        let is_added = |member: &Member| member.is_addition() && Kind::of(receiver.value) != Kind::Module;
        let found = if matches!(found, Found::Member(member) if is_added(member)) { Found::Nothing } else { found };
        Ok(Some(match found {
            Found::Value(value) => self.taken_at(value, site),
            Found::Member(member) => {
                self.in_frame(site, |this| this.member_value(member, name, receiver.value, site))?
            }
            Found::Nothing => {
                self.null_at(NullCause::MissingField { name: name.into(), receiver: receiver.value.clone() }, site)
            }
            Found::NullReceiver => return self.null_access(name, site, optional),
            Found::MissingReceiver(missing) => return self.missing_access(missing, receiver, field, optional),
        }))
    }

    fn null_access(&mut self, name: &str, site: Site<'_>, optional: bool) -> Result<Step> {
        if optional {
            return Ok(None);
        }
        let failure = Failure::new("invalid_null_access", format!("Cannot access `{name}` on null."));
        Err(self.null_origin().explain(failure).at(site))
    }

    fn missing_access(
        &mut self,
        missing: Arc<Missing>,
        receiver: Receiver<'_>,
        (name, site): (&str, Site<'_>),
        optional: bool,
    ) -> Result<Step> {
        let origin = Site { span: receiver.span, ..site };
        if !optional && let Some(failure) = missing.access_failure() {
            return Err(failure.at(origin));
        }
        self.null_at(NullCause::MissingDocument(missing), origin);
        self.null_access(name, site, optional)
    }

    fn method(
        &mut self,
        receiver: Receiver<'_>,
        name: &Name,
        optional: bool,
        arguments: &Arguments,
        scope: &Scope<'_>,
    ) -> Result<Step> {
        let site = scope.site(name.span);
        match self.find(receiver.value, &name.text).map_err(|failure| failure.at(site))? {
            Found::Member(member) if !member.is_field => {
                self.invoke(member, &name.text, receiver.value, arguments, scope)
            }
            found => match self.select(receiver, found, (&name.text, site), optional)? {
                Some(function) => self.call(&function, Some(name), arguments, scope),
                None => Ok(None),
            },
        }
    }

    fn invoke(
        &mut self,
        member: &'static Member,
        name: &str,
        receiver: &Value,
        arguments: &Arguments,
        scope: &Scope<'_>,
    ) -> Result<Step> {
        let (values, site) = (self.evaluate_all(&arguments.values, scope)?, scope.site(arguments.span));
        self.in_frame(site, |this| this.call_member(member, name, receiver, &values, site)).map(Some)
    }

    /// Calls `callee`, which was read from the field `name` if there is one.
    fn call(&mut self, callee: &Value, name: Option<&Name>, arguments: &Arguments, scope: &Scope<'_>) -> Result<Step> {
        let site = scope.site(arguments.span);
        if Kind::of(callee) == Kind::Function {
            return self.call_function(callee, arguments, scope).map(Some);
        }
        if let Some(member) = self.members(callee).get(Method::APPLY) {
            return self.invoke(member, Method::APPLY, callee, arguments, scope);
        }
        if callee.is_null() && arguments.optional {
            return Ok(None);
        }
        if callee.is_null()
            && let NullOrigin { cause: NullCause::MissingField { name, receiver }, location } = self.null_origin()
        {
            return Err(Failure::no_such_function(&name, &receiver).at(location.as_ref().map_or(site, Into::into)));
        }
        Err(match name {
            Some(name) => {
                let message = format!("`{}`: Expected a function, found `{}`", name.text, type_name(callee));
                Failure::new("invalid_function_invocation", message).at(scope.site(name.span))
            }
            None => Failure::type_mismatch("Function", callee).at(site),
        })
    }

    fn index(&mut self, receiver: Receiver<'_>, arguments: &Arguments, scope: &Scope<'_>) -> Result<Step> {
        let site = scope.site(arguments.span);
        if let Some(member) = self.members(receiver.value).get(Method::INDEX) {
            return self.invoke(member, Method::INDEX, receiver.value, arguments, scope);
        }
        match Kind::of(receiver.value) {
            Kind::Null => return self.null_access(Method::INDEX, site, arguments.optional),
            Kind::Object | Kind::Document => {}
            _ => return Err(Failure::no_such_function(Method::INDEX, receiver.value).at(site)),
        }
        let keys = self.evaluate_all(&arguments.values, scope)?;
        let key = single_key(&keys).map_err(|failure| failure.at(site))?;
        let found = self.find(receiver.value, key).map_err(|failure| failure.at(site))?;
        let name = if matches!(found, Found::MissingReceiver(_)) { Method::INDEX } else { key };
        self.select(receiver, found, (name, site), arguments.optional)
    }

    /// Fails if `value` is a document that does not exist.
    pub fn require(&mut self, value: &Value) -> Result<()> {
        let Some(document) = Document::of(value) else { return Ok(()) };
        self.absence("`!`", &document)?.map_or(Ok(()), |missing| Err(missing.failure()))
    }
}

fn single_key(keys: &[Value]) -> Result<&str> {
    match keys {
        [key] => key.as_str().ok_or_else(|| Failure::argument_type("key0", "String", key)),
        _ => Err(Failure::arity(Arity::Exactly(1), keys.len())),
    }
}
