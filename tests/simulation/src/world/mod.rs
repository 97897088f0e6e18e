//! The simulated machines, and the real processes on them.

mod census;
mod fleet;
mod host;
mod network;
mod operator;
mod process;
mod settings;
mod shape;
mod verdict;

pub use fleet::Fleet;
pub use process::{Ending, SECRET};
pub use settings::Settings;
pub use shape::{ByName, Shape};
