//! Logs, metrics and traces.
//!
//! None of them carries a user's values: no query text, argument, document, secret or URL.

mod exposition;
mod instruments;
mod logging;
pub mod metrics;
mod span;
mod traceparent;

pub use exposition::Exposition;
pub use instruments::{Counter, Gauge, Histogram, Hold};
pub use logging::{LogStyle, start_logging};
pub use span::{Span, flush_traces, start_tracing};
pub use traceparent::{TRACEPARENT, TraceParent};
