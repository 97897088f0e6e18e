//! Breaks printed text into lines: a list stays on one line if it fits, and otherwise gets a line for each item.

use dunlin_syntax::with_stack;

const INDENT: usize = 2;

/// Text that opens with `open`, and may go on as a list.
pub(crate) struct Layout {
    open: String,
    items: Vec<Layout>,
    close: &'static str,
    /// Its length on one line.
    width: usize,
}

impl Layout {
    pub fn text(text: impl Into<String>) -> Self {
        Self::list(text.into(), Vec::new(), "")
    }

    pub fn call(name: &str, arguments: Vec<Self>) -> Self {
        Self::list(format!("{name}("), arguments, ")")
    }

    pub fn array(items: Vec<Self>) -> Self {
        Self::list("[".into(), items, "]")
    }

    pub fn object(fields: impl Iterator<Item = (String, Self)>) -> Self {
        let field =
            |(key, value): (String, Self)| Self::list(format!("{key}: {}", value.open), value.items, value.close);
        Self::list("{".into(), fields.map(field).collect(), "}")
    }

    fn list(open: String, items: Vec<Self>, close: &'static str) -> Self {
        let mut list = Self { width: open.chars().count() + close.len(), open, items, close };
        let separators = list.items.len().saturating_sub(1) * ", ".len() + 2 * list.padding().len();
        list.width += list.items.iter().map(|item| item.width).sum::<usize>() + separators;
        list
    }

    fn padding(&self) -> &'static str {
        if self.close == "}" && !self.items.is_empty() { " " } else { "" }
    }

    pub fn render(&self, columns: usize) -> String {
        let mut out = String::new();
        self.write(&mut out, 0, columns);
        out
    }

    fn write(&self, out: &mut String, indent: usize, columns: usize) {
        out.push_str(&self.open);
        // One column is kept for a comma.
        let is_flat = self.items.is_empty() || indent + self.width < columns;
        let separate = |out: &mut String, flat: &str, indent: usize| {
            if is_flat {
                out.push_str(flat);
            } else {
                out.push('\n');
                out.extend(std::iter::repeat_n(' ', indent));
            }
        };
        for (index, item) in self.items.iter().enumerate() {
            out.push_str(if index == 0 { "" } else { "," });
            separate(out, if index == 0 { self.padding() } else { " " }, indent + INDENT);
            with_stack(|| item.write(out, indent + INDENT, if is_flat { usize::MAX } else { columns }));
        }
        separate(out, self.padding(), indent);
        out.push_str(self.close);
    }
}
