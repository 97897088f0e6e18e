//! JSON Web Tokens signed with RSA, and the key sets that their issuers publish.
//!
//! The model decides what a JWT's claims are worth. This crate is its [`dunlin_model::JwtVerifier`]: it reads them, and
//! shows who signed them.

mod address;
mod fetch;
mod keys;
#[cfg(test)]
mod tests;
mod token;
mod verifier;

pub use token::origin;
pub use verifier::Verifier;
