//! The HTTP interface: the only crate that knows HTTP.
//!
//! [`Api`] answers a node's routes and [`ControlApi`] a coordinator's, [`Proxy`] spreads connections over several
//! nodes, and [`Client`] is what the commands use to reach any of them.

mod admin;
mod backup;
mod body;
mod client;
mod connection;
mod console;
mod control;
mod cors;
mod delivery;
mod events;
mod floors;
mod gateway;
mod graphql;
mod headers;
mod listener;
mod monitor;
mod observation;
mod ping;
mod pool;
mod proxy;
mod query;
mod region;
mod relay;
mod rerun;
mod response;
mod root;
mod routes;
mod schema;
mod server;
#[cfg(test)]
mod server_tests;
#[cfg(test)]
mod tests;
mod upstream;
mod v4;

pub use admin::Node;
pub use backup::BACKUP_ROUTE;
pub use client::{Answer, Client, ClientError, Reply};
pub use control::{Control, ControlApi, ControlError, Operation, TopologyFile};
pub use listener::{HttpSettings, Listener};
pub use monitor::{Monitored, serve_monitoring};
pub use proxy::Proxy;
pub use region::{LocalGroup, Region, Surroundings};
pub use root::RootSecrets;
pub use routes::Api;
