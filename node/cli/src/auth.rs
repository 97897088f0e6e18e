//! The `auth` settings: how a node treats passwords and access providers.

use std::sync::Arc;

use dunlin_jwt::Verifier;
use dunlin_model::{DEFAULT_PASSWORD_COST, Engine, PASSWORD_COSTS};
use serde::{Deserialize, Serialize};

use crate::problem::{Result, refuse};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct AuthSettings {
    /// Whether key sets may be fetched from private and loopback addresses, and by plain HTTP.
    pub allow_private_jwks: bool,
    /// The bcrypt cost of new passwords.
    pub password_cost: u32,
}

impl Default for AuthSettings {
    fn default() -> Self {
        Self { allow_private_jwks: false, password_cost: DEFAULT_PASSWORD_COST }
    }
}

impl AuthSettings {
    pub fn check(&self) -> Result<()> {
        if !PASSWORD_COSTS.contains(&self.password_cost) {
            let (least, most) = PASSWORD_COSTS.into_inner();
            refuse!("the setting `auth.password_cost` must be from {least} to {most}; change it or remove it");
        }
        Ok(())
    }

    pub fn apply(&self, engine: &Engine) {
        engine.set_password_cost(self.password_cost);
        engine.set_jwt_verifier(Arc::new(Verifier::new(self.allow_private_jwks)));
    }
}
