//! Draws latency against time as SVG.
//!
//! Requests are snapped to a grid, and each cell is drawn once, so a chart's size does not grow with their number.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{Mark, clock, escape};
use crate::workloads::{Fate, Sample};

/// The margin for labels, the plot, and the whole picture, in pixels.
const LEFT: u32 = 84;
const WIDTH: u32 = 1020;
const HEIGHT: u32 = 144;
const PICTURE_WIDTH: u32 = LEFT + WIDTH + 16;
const LANE_HEIGHT: u32 = 16;

/// Errors are drawn larger than answers, so on a coarser grid.
const ANSWER_CELL: u32 = 2;
const ERROR_CELL: u32 = 4;

/// A median is taken over at least this width, and this time.
const MEDIAN_CELL: u32 = 8;
const MEDIAN_TIME: Duration = Duration::from_secs(2);

/// The axis starts at the first of these, and each is ten times the one before.
const DECADES: [&str; 7] = ["0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s"];
const SHORTEST_SECONDS: f64 = 1e-4;

const TICK_SECONDS: [u64; 12] = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];
const MAX_TICKS: u64 = 12;

const COLOURS: [&str; 8] = ["#8e6bd0", "#1f9e89", "#d670ad", "#8c7a3f", "#5aa9d6", "#7aa83b", "#b5654a", "#6f7b8a"];

/// The time axis that all charts share, with the faults on it.
pub struct Timeline<'a> {
    pub end: Duration,
    marks: &'a [Mark],
    /// The first words of the faults' labels.
    lanes: Vec<&'a str>,
}

impl<'a> Timeline<'a> {
    pub fn new(end: Duration, marks: &'a [Mark]) -> Self {
        let lanes: BTreeSet<_> = marks.iter().map(lane_name).collect();
        Self { end: end.max(Duration::from_secs(1)), marks, lanes: lanes.into_iter().collect() }
    }

    /// A row for each kind of fault, which is also the key to the bands in the charts.
    pub fn lanes(&self) -> String {
        if self.marks.is_empty() {
            return String::new();
        }
        let top = |lane: usize| lane as u32 * LANE_HEIGHT;
        let name = |(lane, name): (usize, &&str)| {
            format!("<text x={} y={} class=y>{}</text>", LEFT - 8, top(lane) + LANE_HEIGHT / 2 + 3, escape(name))
        };
        let names: String = self.lanes.iter().enumerate().map(name).collect();
        let bars: String =
            self.marks.iter().map(|mark| self.bar(mark, top(self.lane(mark)) + 2, LANE_HEIGHT - 4)).collect();
        let picture = self.picture(top(self.lanes.len()), &(names + &bars));
        format!("<figure><figcaption><h3>faults</h3></figcaption>{picture}</figure>\n")
    }

    pub fn chart(&self, samples: &[Sample]) -> String {
        let decade = |(index, label): (usize, &&str)| {
            let y = HEIGHT - index as u32 * HEIGHT / (DECADES.len() as u32 - 1);
            format!("<path class=grid d='M{LEFT} {y}h{WIDTH}'/><text x={} y={} class=y>{label}</text>", LEFT - 8, y + 4)
        };
        let grid: String = DECADES.iter().enumerate().map(decade).collect();
        let bands: String = self.marks.iter().map(|mark| self.bar(mark, 0, HEIGHT)).collect();
        let with = |fate| samples.iter().filter(move |sample| sample.fate == fate);
        let answers = || samples.iter().filter(|sample| sample.is_answered());
        let content = format!(
            "<g class=bands>{bands}</g>{grid}<path class=answered d='{}'/><path class=median d='{}'/>\
             <path class=unknown d='{}'/><path class=failed d='{}'/>",
            self.dots(answers(), ANSWER_CELL),
            self.median(answers()),
            self.dots(with(Fate::Unknown), ERROR_CELL),
            self.dots(with(Fate::Failed), ERROR_CELL),
        );
        self.picture(HEIGHT, &content)
    }

    /// Puts the time axis under `content`.
    fn picture(&self, height: u32, content: &str) -> String {
        let seconds = self.end.as_secs();
        let step = TICK_SECONDS.into_iter().find(|step| seconds / step <= MAX_TICKS).unwrap_or(seconds / MAX_TICKS);
        let tick = |time: Duration| {
            let x = self.x(time);
            format!(
                "<path class=grid d='M{x} 0v{}'/><text x={x} y={} class=x>{}</text>",
                height + 4,
                height + 17,
                clock(time)
            )
        };
        let ticks: String = (0..=seconds / step).map(|index| tick(Duration::from_secs(index * step))).collect();
        format!("<svg role=img viewBox='0 -8 {PICTURE_WIDTH} {}'>{ticks}{content}</svg>", height + 30)
    }

    fn bar(&self, mark: &Mark, top: u32, height: u32) -> String {
        let (x, colour) = (self.x(mark.span.start), COLOURS[self.lane(mark) % COLOURS.len()]);
        let (width, label) = (self.x(mark.span.end).saturating_sub(x).max(2), escape(&mark.label));
        format!("<rect x={x} y={top} width={width} height={height} fill={colour}><title>{label}</title></rect>")
    }

    /// Cells that lie one above another become one stroke.
    fn dots<'b>(&self, samples: impl Iterator<Item = &'b Sample>, cell: u32) -> String {
        let cells: BTreeSet<_> = samples.map(|sample| (self.x(sample.span.start) / cell, y(sample) / cell)).collect();
        let cells: Vec<_> = cells.into_iter().collect();
        let stroke =
            |run: &[(u32, u32)]| format!("M{} {}v{}", run[0].0 * cell, run[0].1 * cell, (run.len() as u32 - 1) * cell);
        cells.chunk_by(|above, below| (above.0, above.1 + 1) == *below).map(stroke).collect()
    }

    /// The line breaks where there was no answer.
    fn median<'b>(&self, samples: impl Iterator<Item = &'b Sample>) -> String {
        let cell = (self.x(MEDIAN_TIME) - LEFT).clamp(MEDIAN_CELL, WIDTH / 10);
        let mut columns: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        samples
            .for_each(|sample| columns.entry((self.x(sample.span.start) - LEFT) / cell).or_default().push(y(sample)));
        let mut previous = None;
        let point = |(column, mut heights): (u32, Vec<u32>)| {
            heights.sort_unstable();
            let verb = if previous.replace(column).is_some_and(|previous| previous + 1 == column) { 'L' } else { 'M' };
            format!("{verb}{} {}", LEFT + (column * cell + cell / 2).min(WIDTH), heights[heights.len() / 2])
        };
        columns.into_iter().map(point).collect()
    }

    fn lane(&self, mark: &Mark) -> usize {
        self.lanes.partition_point(|name| *name < lane_name(mark))
    }

    fn x(&self, time: Duration) -> u32 {
        LEFT + (time.div_duration_f64(self.end).min(1.0) * f64::from(WIDTH)) as u32
    }
}

fn y(sample: &Sample) -> u32 {
    let share = (sample.latency().as_secs_f64() / SHORTEST_SECONDS).log10() / (DECADES.len() - 1) as f64;
    ((1.0 - share.clamp(0.0, 1.0)) * f64::from(HEIGHT)).round() as u32
}

fn lane_name(mark: &Mark) -> &str {
    mark.label.split([' ', ':']).next().unwrap_or_default()
}
