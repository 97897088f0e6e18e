//! W3C trace context.

use std::fmt;

/// The header that carries a [`TraceParent`], in HTTP and in gRPC.
pub const TRACEPARENT: &str = "traceparent";

/// A span, as other tasks and processes know it. It displays as the header's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TraceParent {
    /// The trace's id.
    pub trace: u128,
    /// The span's id.
    pub span: u64,
    /// Whether the trace is being recorded.
    pub is_sampled: bool,
}

impl TraceParent {
    /// Reads a header. A malformed one names no span, and is not an error.
    pub fn parse(header: &[u8]) -> Option<Self> {
        let mut fields = str::from_utf8(header).ok()?.split('-');
        let mut hex = |digits| {
            let is_hex = |field: &&str| field.len() == digits && field.bytes().all(|byte| byte.is_ascii_hexdigit());
            u128::from_str_radix(fields.next().filter(is_hex)?, 16).ok()
        };
        let (version, trace, span, flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
        // Later versions may add fields.
        let is_valid = trace != 0 && span != 0 && version != 0xff && (version > 0 || fields.next().is_none());
        is_valid.then_some(Self { trace, span: span as u64, is_sampled: flags & 1 == 1 })
    }
}

impl fmt::Display for TraceParent {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Every reply has one, and padded numbers are slow to format.
        let mut text = *b"00-00000000000000000000000000000000-0000000000000000-00";
        for (digits, mut number) in [(3..35, self.trace), (36..52, self.span.into()), (54..55, self.is_sampled.into())]
        {
            for digit in text[digits].iter_mut().rev() {
                (*digit, number) = (b"0123456789abcdef"[number as usize % 16], number / 16);
            }
        }
        formatter.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_well_formed_header_names_a_span() {
        let header = "00-0af7651916cd43dd8448eb211c80319c-00ad6b7169203331-01";
        let parse = |header: &str| TraceParent::parse(header.as_bytes()).map(|parent| parent.to_string());
        assert_eq!(parse(header).as_deref(), Some(header));
        assert_eq!(parse(&format!("01{}-more", &header[2..])).as_deref(), Some(header));
        for (good, bad) in
            [("-01", "-01-more"), ("-01", ""), ("0af", "+af"), ("00-", "ff-"), ("ad6b7169203331", &"0".repeat(14))]
        {
            assert_eq!(parse(&header.replace(good, bad)), None, "{bad}");
        }
    }
}
