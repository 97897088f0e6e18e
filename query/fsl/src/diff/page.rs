//! Text that may have ANSI colors.

#[derive(Clone, Copy)]
pub(super) enum Style {
    Plain,
    Bold,
    Title,
    Hunk,
    Added,
    Removed,
    Changed,
}

pub(super) struct Page {
    text: String,
    color: bool,
}

impl Page {
    pub(super) fn new(color: bool) -> Self {
        Self { text: String::new(), color }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub(super) fn finish(self) -> String {
        self.text
    }

    pub(super) fn write(&mut self, style: Style, text: &str) {
        let code = match style {
            Style::Bold if self.color => "1",
            Style::Title if self.color => "1;34",
            Style::Hunk if self.color => "36",
            Style::Added if self.color => "32",
            Style::Removed if self.color => "31",
            Style::Changed if self.color => "33",
            _ => return self.text.push_str(text),
        };
        self.text.extend(["\x1b[", code, "m", text, "\x1b[0m"]);
    }

    pub(super) fn line(&mut self, style: Style, depth: usize, text: &str) {
        self.write(style, &format!("{}{text}", "  ".repeat(depth)));
        self.end_line();
    }

    pub(super) fn end_line(&mut self) {
        self.text.push('\n');
    }
}
