//! The textual format: the lines that change in each file.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use similar::{Algorithm, DiffOp, DiffTag, capture_diff_slices_deadline, group_diff_ops};

use super::page::{Page, Style};
use crate::files::Files;

const CONTEXT_LINES: usize = 3;

/// The search for the shortest diff is quadratic at worst. After this long, a longer diff has to do.
const MAX_SEARCH_TIME: Duration = Duration::from_secs(2);

pub(super) fn write(page: &mut Page, before: &Files, after: &Files) {
    let deadline = Some(Instant::now() + MAX_SEARCH_TIME);
    let names: BTreeSet<_> = before.by_name.keys().chain(after.by_name.keys()).collect();
    for name in names.into_iter().filter(|name| before.text(name) != after.text(name)) {
        if !page.is_empty() {
            page.end_line();
        }
        page.line(Style::Bold, 0, name);
        let (old, new): (Vec<_>, Vec<_>) = (before.text(name).lines().collect(), after.text(name).lines().collect());
        let operations = capture_diff_slices_deadline(Algorithm::Myers, &old, &new, deadline);
        let rows =
            operations.iter().map(|operation| operation.old_range().len().max(operation.new_range().len())).sum();
        for hunk in group_diff_ops(operations, CONTEXT_LINES) {
            write_range(page, &hunk, rows);
            hunk.iter().for_each(|operation| write_lines(page, operation, &old, &new));
        }
    }
}

/// The lines of the new text that a hunk covers.
fn write_range(page: &mut Page, hunk: &[DiffOp], rows: usize) {
    let start = hunk.first().map_or(0, |first| first.new_range().start);
    let last_change = hunk.iter().rfind(|operation| operation.tag() != DiffTag::Equal);
    let end = last_change.map_or(0, |last| last.new_range().end + CONTEXT_LINES).min(rows);
    page.line(Style::Hunk, 0, &format!("@ line {} to {end}", start + 1));
}

/// Each replaced line is followed by the line that replaces it.
fn write_lines(page: &mut Page, operation: &DiffOp, old: &[&str], new: &[&str]) {
    let mut write = |style, mark: &str, line: &str| {
        page.line(style, 0, &if line.is_empty() { mark.trim().into() } else { format!("{mark} {line}") });
    };
    let (old, new) = (&old[operation.old_range()], &new[operation.new_range()]);
    if operation.tag() == DiffTag::Equal {
        return new.iter().for_each(|line| write(Style::Plain, " ", line));
    }
    for position in 0..old.len().max(new.len()) {
        old.get(position).into_iter().for_each(|line| write(Style::Removed, "-", line));
        new.get(position).into_iter().for_each(|line| write(Style::Added, "+", line));
    }
}
