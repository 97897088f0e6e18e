//! The HTTP interface: the only crate that knows HTTP.
//!
//! [`Api`] answers a node's routes, [`Proxy`] spreads connections over several nodes, and [`Client`] is what the
//! commands use to reach either.

mod admin;
mod body;
mod client;
mod cors;
mod delivery;
mod headers;
mod ping;
mod proxy;
mod query;
mod response;
mod routes;
mod server;
#[cfg(test)]
mod tests;
mod trace;

pub use admin::Node;
pub use client::{Answer, Client, ClientError};
pub use proxy::Proxy;
pub use routes::Api;
