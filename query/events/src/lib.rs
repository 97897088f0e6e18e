//! Changes to documents and sets, in commit order.
