//! The clients, what they were told, and whether that could be true.

mod check;
mod client;
mod history;
mod transaction;

pub use check::check;
pub use client::Clients;
pub use history::SharedHistory;
pub use transaction::{Mix, Scan, row_key};
