//! Prometheus's text format.

use std::fmt::Display;
use std::time::Duration;

use crate::Histogram;
use crate::instruments::BOUNDS;

/// A page of metrics that is being written. Every name gets the prefix `dunlin_`.
pub struct Exposition {
    text: String,
    /// The labels that every sample has.
    common: String,
    /// The name of the metric whose samples come next.
    family: &'static str,
}

impl Exposition {
    /// An empty page, whose samples will all carry `labels`.
    pub fn new(labels: &[(&str, &str)]) -> Self {
        Self { text: String::new(), common: join(labels), family: "" }
    }

    /// Adds a gauge with one sample.
    pub fn gauge(&mut self, name: &'static str, help: &str, value: impl Display) {
        self.family(name, "gauge", help).sample(&[], value);
    }

    /// Adds a counter with one sample.
    pub fn counter(&mut self, name: &'static str, help: &str, value: u64) {
        self.family(name, "counter", help).sample(&[], value);
    }

    /// Starts a metric of Prometheus's type `kind`, which has several samples.
    pub fn family(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        self.family = name;
        self.text += &format!("# HELP dunlin_{name} {help}\n# TYPE dunlin_{name} {kind}\n");
        self
    }

    /// Adds a sample to the metric that was started last.
    pub fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.line("", labels, value);
    }

    /// Adds the samples of `histogram`, in seconds, to the metric that was started last.
    pub fn histogram(&mut self, labels: &[(&str, &str)], histogram: &Histogram) {
        let bounds = BOUNDS.iter().map(|&micros| Duration::from_micros(micros).as_secs_f64().to_string());
        let mut total = 0;
        for (bound, count) in bounds.chain(["+Inf".to_owned()]).zip(histogram.cumulative_counts()) {
            self.line("_bucket", &[labels, &[("le", &bound)]].concat(), count);
            total = count;
        }
        self.line("_sum", labels, histogram.total().as_secs_f64());
        self.line("_count", labels, total);
    }

    /// The page.
    pub fn finish(self) -> String {
        self.text
    }

    fn line(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let labels = self.common.clone() + &join(labels);
        self.text += &format!("dunlin_{}{suffix}{{{}}} {value}\n", self.family, labels.trim_end_matches(','));
    }
}

fn join(labels: &[(&str, &str)]) -> String {
    let escape = |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    labels.iter().map(|(name, value)| format!("{name}=\"{}\",", escape(value))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_include_their_bounds_and_labels_stay_text() {
        let (histogram, mut page) = (Histogram::new(), Exposition::new(&[("node", "a\"\n\\")]));
        [250, 251, 200_000_000].into_iter().for_each(|micros| histogram.record(Duration::from_micros(micros)));
        page.family("wait_seconds", "histogram", "Waits.").histogram(&[], &histogram);
        let page = page.finish().replace(r#"node="a\"\n\\""#, "N");
        for line in [
            "_bucket{N,le=\"0.00025\"} 1",
            "_bucket{N,le=\"0.0005\"} 2",
            "_bucket{N,le=\"120\"} 2",
            "_bucket{N,le=\"+Inf\"} 3",
            "_sum{N} 200.000501",
            "_count{N} 3",
        ] {
            assert!(page.contains(&format!("dunlin_wait_seconds{line}\n")), "{line} in {page}");
        }
    }
}
