//! One HTML file that tells how a run went. It has no script and fetches nothing.

mod chart;

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use dunlin_harness::Result;

use self::chart::Timeline;
use crate::workloads::{FailedCall, Fate, Kind, Load, Sample, Span, Verdict};

/// With these, and the grid of the charts, a report's size is bounded however long the run was.
const MAX_VIOLATIONS: usize = 20;
const MAX_ERRORS: usize = 20;
const MAX_MARKS: usize = 1000;
const MAX_CHARACTERS: usize = 2000;

const STYLE: &str = include_str!("style.css");

const LEGEND: &str = "<p class=legend><span><i class=answered></i>answered</span>\
    <span><i class=failed></i>failed, with no effect</span><span><i class=unknown></i>outcome unknown</span>\
    <span><i class=median></i>median of the answers</span><span>Each request is drawn at the time it was sent.</span></p>";

/// A fault, as it is drawn.
#[derive(Debug, Clone)]
pub struct Mark {
    /// What was done. Its first word picks the colour.
    pub label: String,
    /// How long it lasted.
    pub span: Span,
}

/// All that is told of a run.
pub struct Report<'a> {
    /// The name of the run.
    pub title: &'a str,
    /// The seed of its choices.
    pub seed: u64,
    /// Further names and values to show.
    pub facts: &'a [(&'a str, String)],
    /// The faults.
    pub marks: &'a [Mark],
    /// What each check found.
    pub verdicts: &'a [Verdict],
    /// Each load, with a label if there are several.
    pub loads: &'a [(&'a str, &'a Load)],
}

/// The requests of one workload.
struct Series {
    name: String,
    samples: Vec<Sample>,
}

impl Report<'_> {
    /// Writes the page, and makes its directory if need be.
    pub fn write(&self, path: &Path) -> Result<()> {
        let (mut series, mut failures) = (Vec::new(), Vec::new());
        for (label, load) in self.loads {
            let named = |(kind, samples): (Kind, _)| Series { name: format!("{label} {}", kind.name()), samples };
            series.extend(load.samples().into_iter().map(named));
            failures.extend(load.failures());
        }
        let written = (path.parent().map_or(Ok(()), std::fs::create_dir_all))
            .and_then(|()| std::fs::write(path, self.page(&series, &failures)));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }

    fn page(&self, series: &[Series], failures: &[FailedCall]) -> String {
        let marks = &self.marks[..self.marks.len().min(MAX_MARKS)];
        let samples = || series.iter().flat_map(|series| &series.samples);
        let ends = samples().map(|sample| sample.span.end).chain(marks.iter().map(|mark| mark.span.start));
        let timeline = Timeline::new(ends.max().unwrap_or_default(), marks);
        let charts: String = series.iter().map(|series| figure(series, &timeline)).collect();
        format!(
            "<!doctype html>\n<html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\n\
             <title>{title}: Dunlin chaos report</title><style>{STYLE}</style>\n{header}\n\
             <h2>Checks</h2><table class=checks>{checks}</table>\n\
             <section><h2>Latency over time</h2>{LEGEND}{lanes}{charts}</section>\n{errors}\n{faults}\n</html>\n",
            title = escape(self.title),
            header = self.header(samples().count(), timeline.end),
            checks = self.verdicts.iter().map(check).collect::<String>(),
            lanes = timeline.lanes(),
            errors = errors(failures),
            faults = faults(marks, self.marks.len()),
        )
    }

    fn header(&self, requests: usize, length: Duration) -> String {
        let (class, verdict) =
            match (self.verdicts.iter().filter(|verdict| !verdict.passed()).count(), self.verdicts.len()) {
                (_, 0) => ("bad", "Nothing was checked".to_owned()),
                (0, all) => ("good", format!("All {all} checks passed")),
                (failed, all) => ("bad", format!("{failed} of {all} checks failed")),
            };
        let own = [
            ("Seed", self.seed.to_string()),
            ("Length", clock(length)),
            ("Requests", grouped(requests)),
            ("Faults", grouped(self.marks.len())),
        ];
        let fact =
            |(name, value): &(&str, String)| format!("<div><dt>{}</dt><dd>{}</dd></div>", escape(name), escape(value));
        format!(
            "<header><div><p>Dunlin chaos report</p><h1>{}</h1></div><strong class={class}>{verdict}</strong></header><dl>{}</dl>",
            escape(self.title),
            own.iter().chain(self.facts).map(fact).collect::<String>()
        )
    }
}

fn check(verdict: &Verdict) -> String {
    let (class, word) = if verdict.passed() { ("good", "passed") } else { ("bad", "failed") };
    let shown = verdict.violations.iter().take(MAX_VIOLATIONS);
    let mut items: String = shown.map(|violation| format!("<li>{}</li>", escape(violation))).collect();
    if verdict.violations.len() > MAX_VIOLATIONS {
        items += &format!("<li>and {} more</li>", grouped(verdict.violations.len() - MAX_VIOLATIONS));
    }
    let (name, summary) = (escape(&verdict.name), escape(&verdict.summary));
    format!("<tr><td><b class={class}>{word}</b><th>{name}<td>{summary}<ul>{items}</ul></tr>")
}

fn figure(Series { name, samples }: &Series, timeline: &Timeline) -> String {
    let count = |fate| grouped(samples.iter().filter(|sample| sample.fate == fate).count());
    let mut latencies: Vec<_> = samples.iter().filter(|sample| sample.is_answered()).map(Sample::latency).collect();
    latencies.sort_unstable();
    let quantile = |percent: usize| {
        let latency = latencies.get(latencies.len().saturating_sub(1) * percent / 100);
        latency.map_or_else(|| "none".to_owned(), |latency| format!("{latency:.1?}"))
    };
    format!(
        "<figure><figcaption><h3>{}</h3><span><b>{}</b> ok, <b>{}</b> refused as intended, <b>{}</b> failed, <b>{}</b> unknown</span>\
         <span>median <b>{}</b>, 99th percentile <b>{}</b>, longest <b>{}</b></span></figcaption>{}</figure>\n",
        escape(name.trim()),
        count(Fate::Ok),
        count(Fate::Refused),
        count(Fate::Failed),
        count(Fate::Unknown),
        quantile(50),
        quantile(99),
        quantile(100),
        timeline.chart(samples),
    )
}

/// The commonest errors, with the time at which each first came.
fn errors(failures: &[FailedCall]) -> String {
    let mut groups = HashMap::new();
    for call in failures {
        groups.entry(call.failure.to_string()).or_insert((0, call.span.end)).0 += 1;
    }
    let mut groups: Vec<_> = groups.into_iter().map(|(text, (count, first))| (count, first, text)).collect();
    groups.sort_unstable_by(|first, second| second.cmp(first));
    let row = |(count, first, text): &(usize, Duration, String)| {
        format!("<tr><td>{}<td>{}<td><code>{}</code></tr>", grouped(*count), clock(*first), escape(text))
    };
    let rows: String = groups.iter().take(MAX_ERRORS).map(row).collect();
    listing("Errors that clients saw", groups.len(), MAX_ERRORS, "<th>Count<th>First at<th>Error", &rows)
}

fn faults(marks: &[Mark], all: usize) -> String {
    let row = |Mark { label, span }: &Mark| {
        let length = span.end.saturating_sub(span.start).as_secs_f64();
        format!("<tr><td>{}<td>{length:.1} s<td>{}</tr>", clock(span.start), escape(label))
    };
    listing("Faults", all, MAX_MARKS, "<th>At<th>For<th>Fault", &marks.iter().map(row).collect::<String>())
}

fn listing(title: &str, count: usize, limit: usize, head: &str, rows: &str) -> String {
    let rest = if count > limit { format!("<p>and {} more</p>", grouped(count - limit)) } else { String::new() };
    match count {
        0 => format!("<h2>{title}</h2><p>None.</p>"),
        _ => format!("<h2>{title}</h2><table class=listing><tr>{head}</tr>{rows}</table>{rest}"),
    }
}

/// Text from anywhere, cut short and made safe for an element or an attribute.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for (position, character) in text.chars().enumerate() {
        match character {
            _ if position == MAX_CHARACTERS => return escaped + "…",
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped
}

fn clock(time: Duration) -> String {
    format!("{}:{:02}", time.as_secs() / 60, time.as_secs() % 60)
}

fn grouped(number: usize) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

#[cfg(test)]
mod tests {
    use dunlin_harness::Reply;

    use super::*;
    use crate::workloads::{Failure, Target};

    fn report<'a>(marks: &'a [Mark], verdicts: &'a [Verdict]) -> Report<'a> {
        Report { title: "test", seed: 4242, facts: &[], marks, verdicts, loads: &[] }
    }

    #[test]
    fn text_stays_text() {
        let text = "</table><script>'\"&";
        let span = Duration::ZERO..Duration::from_secs(1);
        let failure = Failure::Reply(Reply { status: 500, body: text.into() });
        let failed = FailedCall { kind: Kind::Bank, target: Target::Endpoint, span: span.clone(), failure };
        let (marks, facts) = ([Mark { label: text.to_owned(), span }], [(text, text.to_owned())]);
        let verdicts = [Verdict::new(text, text, vec![text.to_owned()])];
        let report = Report { title: text, facts: &facts, ..report(&marks, &verdicts) };
        let page = report.page(&[Series { name: text.to_owned(), samples: Vec::new() }], &[failed]);
        assert!(!page.contains("<script"), "{page}");
        assert!(page.contains("status 500: &#60;/table&#62;&#60;script&#62;&#39;&#34;&#38;"), "{page}");
        assert!(page.contains("1 of 1 checks failed") && page.contains("4242"), "{page}");
    }

    #[test]
    fn a_run_without_checks_has_not_passed() {
        assert!(report(&[], &[]).page(&[], &[]).contains("Nothing was checked"));
    }

    #[test]
    fn a_long_run_makes_a_small_page() {
        let sample = |number: u32| {
            let start = Duration::from_millis(9) * number;
            let latency = Duration::from_secs_f64(1.002_f64.powi((number * 7919 % 5003) as i32) / 1000.0);
            let fate = [Fate::Ok, Fate::Failed, Fate::Unknown][number as usize % 3];
            Sample { kind: Kind::Bank, span: start..start + latency, fate }
        };
        let series = Series { name: "bank".to_owned(), samples: (0..200_000).map(sample).collect() };
        let verdicts = [Verdict::new("bank", "", vec!["long ".repeat(1000); 1000])];
        let page = report(&[], &verdicts).page(&[series], &[]);
        assert!(page.contains("66,667") && page.contains("and 980 more"));
        assert!(page.len() < 400_000, "{}", page.len());
    }
}
