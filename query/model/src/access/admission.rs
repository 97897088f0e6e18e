//! The roles of a caller whose secret names none: an identity's by membership, and a JWT's from its provider.

use super::session::user_role;
use super::{Bearer, Grant, Resource, Role};
use crate::catalog::provider;
use crate::{CollectionId, Object, Reference, Result, Stop, Time, Transaction, Value};

/// Who a caller is and all that their roles say. One who has the standing that they had before has lost no privilege,
/// except through what predicates read.
#[derive(Debug, Clone, PartialEq)]
pub struct Standing {
    role: Role,
    identity: Option<Reference>,
    definitions: Vec<Object>,
}

impl Transaction {
    /// What the caller has presented.
    pub fn bearer(&self) -> &Bearer {
        &self.session.bearer
    }

    /// The document that the caller acts as: that of a token, or of a scope.
    pub fn identity(&self) -> Option<Reference> {
        self.session.identity.clone()
    }

    /// When the secret will end of itself: at the `ttl` of its key, token or identity, or the `exp` of a JWT.
    pub fn secret_expiry(&self) -> Option<Time> {
        self.session.expiry
    }

    /// The caller's standing under the role in force.
    pub fn standing(&self) -> Standing {
        let definitions = self.user_roles().iter().filter_map(|&id| self.schema.item_by_id(CollectionId::ROLE, id));
        let definitions = definitions.map(|role| role.fields.clone()).collect();
        Standing { role: self.role(), identity: self.identity(), definitions }
    }

    /// Finishes authentication.
    pub(crate) fn admit(&mut self) -> Result<()> {
        if let Some(identity) = self.identity() {
            let document = self.live(&identity)?.ok_or(Stop::Unauthorized)?;
            self.session.expiry = self.session.expiry.into_iter().chain(document.ttl()).min();
            self.session.roles = self.memberships(identity)?;
        } else if let (Some(provider), Bearer::Jwt(claims)) = (self.session.provider, self.bearer()) {
            self.session.roles = self.provided_roles(provider, claims.clone())?;
            if self.session.roles.is_empty() {
                return Err(Stop::Unauthorized.into());
            }
        }
        Ok(())
    }

    fn memberships(&mut self, identity: Reference) -> Result<Vec<i64>> {
        let schema = self.schema.clone();
        let collection = Resource::collection(schema.collection(identity.collection).ok_or(Stop::Unauthorized)?);
        let offers = schema.all_rules().flat_map(|(role, rules)| rules.members(collection).map(move |it| (role, it)));
        self.accepted(offers, identity.into())
    }

    fn provided_roles(&mut self, provider: i64, claims: Object) -> Result<Vec<i64>> {
        let schema = self.schema.clone();
        let provider = schema.item_by_id(CollectionId::ACCESS_PROVIDER, provider).ok_or(Stop::Unauthorized)?;
        let offers = provider::offers(provider);
        let offers = offers.iter().filter_map(|(role, grant)| Some((user_role(&schema, role)?, grant)));
        self.accepted(offers, claims.into())
    }

    /// The roles whose grants hold for `applicant`.
    fn accepted<'a>(&mut self, offers: impl Iterator<Item = (i64, &'a Grant)>, applicant: Value) -> Result<Vec<i64>> {
        let mut roles = Vec::new();
        for (role, grant) in offers {
            let is_accepted = match grant {
                _ if roles.contains(&role) => false,
                Grant::Always => true,
                Grant::When(predicate) => self.holds(predicate, std::slice::from_ref(&applicant), None)?,
            };
            roles.extend(is_accepted.then_some(role));
        }
        Ok(roles)
    }
}
