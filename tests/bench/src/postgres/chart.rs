//! The comparison as an SVG chart: a pair of bars for each workload, on a scale of its own that starts at zero.

use super::System;
use super::report::Comparison;

const WIDTH: usize = 760;
const MARGIN: usize = 16;
const LEGEND_HEIGHT: usize = 48;
const ROW_HEIGHT: usize = 52;
const BAR_HEIGHT: usize = 18;
const BAR_START: usize = 270;
const LONGEST_BAR: f64 = 340.0;

const SERIES: [(System, &str); 2] = [(System::Dunlin, "#0b6e8a"), (System::Postgres, "#a9b1ba")];

pub fn draw(comparisons: &[Comparison]) -> String {
    let height = LEGEND_HEIGHT + comparisons.len() * ROW_HEIGHT;
    let mut lines = vec![
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">"##
        ),
        "<title>Dunlin against PostgreSQL</title>".to_owned(),
        // A dark page would otherwise hide the text.
        r#"<rect width="100%" height="100%" rx="6" fill="white"/>"#.to_owned(),
        text(WIDTH - MARGIN, MARGIN, r#" text-anchor="end""#, "Ratio"),
    ];
    for (place, (system, colour)) in SERIES.into_iter().enumerate() {
        lines.extend(bar(BAR_START + 100 * place, MARGIN, BAR_HEIGHT, colour, system.name()));
    }
    for (place, comparison) in comparisons.iter().enumerate() {
        lines.extend(row(LEGEND_HEIGHT + place * ROW_HEIGHT, comparison));
    }
    lines.join("\n") + "\n</svg>\n"
}

fn row(top: usize, comparison: &Comparison) -> Vec<String> {
    let (scores, labels) = (comparison.scores(), comparison.labels());
    let reading = if comparison.is_latency { "median latency: shorter is better" } else { "rate: longer is better" };
    let ratio = format!("{:.2}×", comparison.ratio());
    let mut lines = vec![
        text(MARGIN, top, "", &comparison.name),
        text(MARGIN, top + BAR_HEIGHT, r##" font-size="11" fill="#59636e""##, reading),
        text(WIDTH - MARGIN, top + BAR_HEIGHT / 2, r#" text-anchor="end" font-weight="bold""#, &ratio),
    ];
    for (place, (_, colour)) in SERIES.into_iter().enumerate() {
        let length = (LONGEST_BAR * scores[place] / scores[0].max(scores[1])).round() as usize;
        lines.extend(bar(BAR_START, top + place * (BAR_HEIGHT + 1), length, colour, &labels[place]));
    }
    lines
}

/// A bar with a label after it.
fn bar(left: usize, top: usize, length: usize, colour: &str, label: &str) -> [String; 2] {
    let bar = format!(r#"<rect x="{left}" y="{top}" width="{length}" height="{BAR_HEIGHT}" fill="{colour}"/>"#);
    [bar, text(left + length + 6, top, "", label)]
}

/// Text that is level with a bar at `top`. `content` has no markup.
fn text(x: usize, top: usize, attributes: &str, content: &str) -> String {
    format!(r#"<text x="{x}" y="{}"{attributes}>{content}</text>"#, top + BAR_HEIGHT - 4)
}
