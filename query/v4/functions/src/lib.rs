//! The functions of FQL v4 that read no data.
//!
//! Each module is a table of [`Function`]s. Results are Fauna's, oddities included, since applications have stored
//! them. Where Fauna failed with an internal error, these give an `invalid argument`.

mod check;
mod compare;
mod convert;
mod format;
mod number;
mod string;
mod time;

use std::fmt::Display;

use dunlin_v4_values::{Failure, Function};

/// Every function.
pub fn functions() -> impl Iterator<Item = &'static Function> {
    let strings = [string::FUNCTIONS, string::search::FUNCTIONS, string::unicode::FUNCTIONS, format::FUNCTIONS];
    let others = [check::FUNCTIONS, compare::FUNCTIONS, convert::FUNCTIONS, number::FUNCTIONS, time::FUNCTIONS];
    strings.into_iter().chain(others).flatten()
}

/// A table of functions, each as its keys and its body.
macro_rules! table {
    ($($($key:literal)+ => $body:expr,)+) => {
        pub(crate) const FUNCTIONS: &[dunlin_v4_values::Function] =
            &[$(dunlin_v4_values::Function { keys: &[$($key),+], body: $body }),+];
    };
}
use table;

fn out_of_bounds(subject: impl Display, bound: &str) -> Failure {
    Failure::invalid_argument(format!("{subject} must be {bound}"))
}
