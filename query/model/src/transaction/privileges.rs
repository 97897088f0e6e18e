//! What the role in force may do: its policy for an action, and the calls that change the role.

use std::collections::HashMap;
use std::sync::Arc;

use super::Transaction;
use super::visibility::Question;
use crate::access::{Action, Grant, Predicate, Resource, Ticket};
use crate::{CollectionId, Dialect, Document, Error, Function, Result, Role, Timestamp, Value};

/// The collections that no built-in role but `admin` may touch.
const FOR_ADMINS: [CollectionId; 4] =
    [CollectionId::DATABASE, CollectionId::KEY, CollectionId::ROLE, CollectionId::ACCESS_PROVIDER];

/// What access control keeps for one transaction.
pub(crate) struct Access {
    pub(crate) ticket: Arc<Ticket>,
    /// The role of the secret itself, whatever function is running.
    own_role: Role,
    pub(crate) passwords_hashed: usize,
    /// Whether read predicates see the read time, and not the present.
    pub(super) is_replay: bool,
    /// When the event source that is being read was made.
    pub(super) events_since: Option<Timestamp>,
    /// The version that a running predicate is being asked about.
    pub(super) proposal: Option<Document>,
    /// What read predicates have said since the write with this number.
    pub(super) verdicts: (u64, HashMap<Question, bool>),
}

/// Whether an action is allowed.
#[derive(Debug, Clone)]
pub(super) enum Policy {
    Never,
    Always,
    /// If one of these holds, or the document is the identity's own token or credential.
    When {
        predicates: Vec<Predicate>,
        allows_own: bool,
    },
}

/// The role to go back to when a function returns.
#[derive(Debug)]
#[must_use = "the function's role stays in force until this is given to `leave_function`"]
pub struct Caller(Role);

impl Access {
    pub(super) fn new(ticket: Arc<Ticket>, own_role: Role) -> Self {
        Self {
            ticket,
            own_role,
            passwords_hashed: 0,
            is_replay: false,
            events_since: None,
            proposal: None,
            verdicts: Default::default(),
        }
    }
}

impl Transaction {
    /// Whether the caller may see the logs and the source of stored code.
    pub fn can_see_logs(&self) -> bool {
        matches!(self.role(), Role::Admin | Role::Server | Role::ServerReadOnly)
    }

    /// Checks that the caller may call `function` with these `arguments`, and takes on its role if it has one.
    pub fn enter_call(&mut self, function: &Function, arguments: &[Value]) -> Result<Caller> {
        let policy = self.policy_for(Action::Call, Resource::function(function));
        // A v4 function takes its arguments as one array, and a v10 predicate takes them one by one.
        let spread = |predicate: &Predicate| match (arguments, function.body.dialect(), predicate.v4_parameters) {
            ([Value::Array(elements)], Dialect::V4, None) => Ok(elements.to_vec()),
            _ => Ok(arguments.to_vec()),
        };
        if !self.sandbox.allows_reads() || !self.satisfies(&policy, None, spread)? {
            return Err(Error::PermissionDenied);
        }
        let caller = Caller(self.role());
        if let Some(name) = &function.role {
            self.session.role = self.schema.role(name).unwrap_or(Role::Client);
        }
        Ok(caller)
    }

    /// Whether a cursor that was made with the role `maker` may be resumed here. A cursor is a program, and so are the
    /// documents, sets and lambdas that it yields, so it gets a function's role only if its maker had those rights.
    pub fn may_resume(&self, maker: Role) -> bool {
        let role = self.role();
        [self.access.own_role, maker].contains(&role)
            || maker == Role::Admin
            || maker == Role::Server && !self.exceeds_server(role)
    }

    /// Whether `role` may do something that `server` may not.
    pub(crate) fn exceeds_server(&self, role: Role) -> bool {
        let Role::User(id) = role else { return role == Role::Admin };
        let resources = FOR_ADMINS.map(|id| Resource::defined_by(CollectionId::COLLECTION, id.0.into()));
        self.schema.rules(id).is_some_and(|rules| resources.into_iter().any(|resource| rules.covers(resource)))
    }

    /// Goes back to the role that was in force before [`Transaction::enter_call`].
    pub fn leave_function(&mut self, caller: Caller) {
        self.session.role = caller.0;
    }

    pub(crate) fn acting_as<T>(&mut self, role: Role, work: impl FnOnce(&mut Self) -> T) -> T {
        let caller = std::mem::replace(&mut self.session.role, role);
        let result = work(self);
        self.session.role = caller;
        result
    }

    /// The ids of the user roles in force.
    pub(crate) fn user_roles(&self) -> &[i64] {
        match &self.session.role {
            Role::User(id) => std::slice::from_ref(id),
            Role::Granted => &self.session.roles,
            _ => &[],
        }
    }

    /// Whether `action` may be allowed for some document of `collection`.
    pub(crate) fn allows(&self, action: Action, collection: CollectionId) -> bool {
        !matches!(self.policy(action, collection), Policy::Never)
    }

    pub(super) fn policy(&self, action: Action, collection: CollectionId) -> Policy {
        if let Some(is_allowed) = built_in(self.role(), action, collection) {
            return is_allowed.into();
        }
        let Some(definition) = self.schema.collection(collection) else { return Policy::Never };
        let allows_own = matches!(
            (collection, action),
            (CollectionId::TOKEN, Action::Read | Action::Delete) | (CollectionId::CREDENTIAL, Action::Read)
        );
        let has_identity = self.role() == Role::Granted && self.session.identity.is_some();
        self.granted(action, Resource::collection(definition), allows_own && has_identity)
    }

    /// The policy for a function or a v4 index.
    pub(super) fn policy_for(&self, action: Action, resource: Resource<'_>) -> Policy {
        let built_in = built_in(self.role(), action, resource.definition.0);
        built_in.map_or_else(|| self.granted(action, resource, false), Policy::from)
    }

    fn granted(&self, action: Action, resource: Resource<'_>, allows_own: bool) -> Policy {
        // Roles and identities mean nothing in another database.
        if self.catalog.home.is_some() {
            return Policy::Never;
        }
        let rules = self.user_roles().iter().filter_map(|&role| self.schema.rules(role));
        let mut predicates = Vec::new();
        for grant in rules.flat_map(|rules| rules.grants(action, resource)) {
            match grant {
                Grant::Always => return Policy::Always,
                Grant::When(predicate) => predicates.push(predicate.clone()),
            }
        }
        if predicates.is_empty() && !allows_own { Policy::Never } else { Policy::When { predicates, allows_own } }
    }
}

impl From<bool> for Policy {
    fn from(is_allowed: bool) -> Self {
        if is_allowed { Self::Always } else { Self::Never }
    }
}

/// Whether `role` allows `action` on the documents of `collection`, unless it is made of user roles.
fn built_in(role: Role, action: Action, collection: CollectionId) -> Option<bool> {
    Some(match role {
        Role::Admin => true,
        Role::User(_) | Role::Granted => return None,
        _ if FOR_ADMINS.contains(&collection) => false,
        Role::Server => true,
        Role::ServerReadOnly => matches!(action, Action::Read | Action::ReadHistory),
        Role::Predicate => matches!(action, Action::Read | Action::ReadUnrestricted | Action::Call),
        Role::Client => false,
    })
}
