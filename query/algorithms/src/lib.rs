//! Operations on strings, numbers and times, with the results that Fauna gave on the JVM.
//!
//! They are plain functions that know no query language, so every front end can share them.

pub mod base64;
pub mod casefold;
pub mod json;
pub mod numerals;
pub mod pattern;
pub mod rounding;
pub mod text;
pub mod time_unit;
