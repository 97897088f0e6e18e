//! The logs and hints that go into the summary of a reply.

use dunlin_syntax::{Diagnostic, DiagnosticKind};

use crate::failure::Site;
use crate::limits::{MAX_NOTE_BYTES, MAX_NOTES};

#[derive(Default)]
pub(crate) struct Notes {
    kept: Vec<Diagnostic>,
    bytes: usize,
    dropped: usize,
}

impl Notes {
    pub(crate) fn add(&mut self, kind: DiagnosticKind, mut message: String, site: Site<'_>) {
        let is_repeat = |note: &Diagnostic| note.span == site.span && note.message == message;
        if kind == DiagnosticKind::PerformanceHint && (!site.is_shown() || self.kept.iter().any(is_repeat)) {
            return;
        }
        if self.kept.len() >= MAX_NOTES || self.bytes >= MAX_NOTE_BYTES {
            self.dropped += 1;
            return;
        }
        if self.bytes + message.len() > MAX_NOTE_BYTES {
            message.truncate(message.floor_char_boundary(MAX_NOTE_BYTES - self.bytes));
            message.push_str("...");
            message.shrink_to_fit();
        }
        self.bytes += message.len();
        self.kept.push(Diagnostic::new(kind, message, site.source, site.span));
    }

    /// Whether there is a message about `site` that starts with `prefix`.
    pub(crate) fn has(&self, prefix: &str, site: Site<'_>) -> bool {
        self.kept.iter().any(|note| note.span == site.span && note.message.starts_with(prefix))
    }

    pub(crate) fn finish(mut self) -> Vec<Diagnostic> {
        if let Some(last) = self.kept.last().filter(|_| self.dropped > 0) {
            let message = format!("{} more messages were left out.", self.dropped);
            self.kept.push(Diagnostic::new(DiagnosticKind::Log, message, &last.source, last.span));
        }
        self.kept
    }
}
