//! W3C trace context: every response names its trace, which is the client's if it sent one.

use axum::http::HeaderValue;
use dunlin_host::Host;

/// The trace id in a `traceparent` header. A malformed header has none, and is not an error.
pub(crate) fn trace_id(traceparent: &HeaderValue) -> Option<u128> {
    let mut fields = traceparent.to_str().ok()?.split('-');
    let mut hex = |digits| {
        fields.next().filter(|field| field.len() == digits && field.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let (_version, trace, _parent, _flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    u128::from_str_radix(trace, 16).ok().filter(|&id| id != 0 && fields.next().is_none())
}

/// The `traceparent` of a new span in `trace`, or in a new trace. Clients cannot ask for sampling, so it is unset.
pub(crate) fn new_span(trace: Option<u128>, host: &dyn Host) -> Option<HeaderValue> {
    let trace = trace.unwrap_or_else(|| u128::from_le_bytes(host.random_bytes()));
    HeaderValue::try_from(format!("00-{trace:032x}-{:016x}-00", host.random_u64())).ok()
}
