//! The HTTP interface: the only crate that knows HTTP.
//!
//! [`Api`] answers a node's routes and [`ControlApi`] a coordinator's, [`Proxy`] spreads connections over several
//! nodes, and [`Client`] is what the commands use to reach any of them.

mod admin;
mod body;
mod client;
mod control;
mod cors;
mod delivery;
mod floors;
mod gateway;
mod headers;
mod ping;
mod proxy;
mod query;
mod region;
mod relay;
mod response;
mod routes;
mod schema;
mod server;
#[cfg(test)]
mod tests;
mod trace;
mod upstream;
mod v4;

pub use admin::Node;
pub use client::{Answer, Client, ClientError};
pub use control::{Control, ControlApi, ControlError, Operation, TopologyFile};
pub use proxy::Proxy;
pub use region::{LocalGroup, Region, Surroundings};
pub use routes::Api;
