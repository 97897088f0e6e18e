//! `dunlin import`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use dunlin_transfer::{DateOrder, Decimal, Event, Imported, TypeHint};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use super::remote::Remote;
use crate::arguments::TargetOptions;
use crate::problem::{PREFIX, Problem, Result, refuse};
use crate::{print, server, tell};

/// The others are only in the file of rejects.
const MAX_SHOWN_REJECTS: usize = 20;

#[derive(Args)]
pub struct ImportOptions {
    /// A file or a folder of JSON, JSON Lines, CSV, TSV and FSL; data may be gzipped
    path: PathBuf,
    /// The collection for every document [default: the one that it names, or else its file's name]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// A field's type: string, bool, number, int, double, date, time, dateEpochMillis, dateEpochSeconds, bytes, json,
    /// ref or ref:COLLECTION
    #[arg(long = "type", value_name = "[COLLECTION.]FIELD::TYPE")]
    types: Vec<TypeHint>,
    /// Read and convert everything, and leave the database as it is
    #[arg(long)]
    dry_run: bool,
    /// Do not push the FSL files
    #[arg(long)]
    no_schema: bool,
    /// Where to save bad rows
    #[arg(long, value_name = "FILE", default_value = "dunlin-rejects.jsonl")]
    rejects: PathBuf,
    /// The encoding of files without a byte-order mark, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The character between cells, or tab [default: detected]
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The line that names the columns [default: detected]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    header_line: Option<u64>,
    /// The decimal mark in cells [default: detected]
    #[arg(long, value_parser = PossibleValuesParser::new(["point", "comma"])
        .map(|mark| if mark == "point" { Decimal::Point } else { Decimal::Comma }))]
    decimal: Option<Decimal>,
    /// Whether the day or the month is first in cells [default: detected]
    #[arg(long, value_parser = PossibleValuesParser::new(["dmy", "mdy"])
        .map(|order| if order == "dmy" { DateOrder::DayFirst } else { DateOrder::MonthFirst }))]
    date_order: Option<DateOrder>,
    /// Accept rows with fewer cells than the header
    #[arg(long)]
    allow_short_rows: bool,
    #[command(flatten)]
    target: TargetOptions,
}

fn delimiter(text: &str) -> std::result::Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or tab"),
    }
}

pub fn import(options: &ImportOptions) -> Result<()> {
    let server = Remote::find(&options.target)?;
    let plan = dunlin_transfer::ImportOptions {
        path: options.path.clone(),
        rejects: options.rejects.clone(),
        collection: options.collection.clone(),
        types: options.types.clone(),
        encoding: options.encoding.clone(),
        delimiter: options.delimiter,
        header_line: options.header_line,
        decimal: options.decimal,
        date_order: options.date_order,
        allows_short_rows: options.allow_short_rows,
        skips_schema: options.no_schema,
        is_dry_run: options.dry_run,
    };
    let style = ProgressStyle::with_template("{msg} documents {wide_bar} {percent}%, {eta} left");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let mut rejects = 0;
    let mut watcher = |event| match event {
        Event::Progress { done, total, documents } => {
            bar.set_length(total);
            bar.set_position(done);
            bar.set_message(HumanCount(documents).to_string());
        }
        Event::Note(note) => bar.suspend(|| tell(format_args!("{}.", printable(&note)))),
        Event::Rejected(row) => {
            rejects += 1;
            if rejects <= MAX_SHOWN_REJECTS {
                bar.suspend(|| tell(printable(&row)));
            }
        }
    };
    let outcome = server::runtime("client", 1)?.block_on(dunlin_transfer::import(&server, &plan, &mut watcher));
    bar.finish_and_clear();
    let Imported { created, present, rejected } = outcome.map_err(problem)?;
    let verb = if options.dry_run { "Would import" } else { "Imported" };
    let others = if present == 0 { String::new() } else { format!("; {} already there", HumanCount(present)) };
    print(format_args!("{verb} {}{others}.", counted(created, "document")))?;
    if rejected > 0 {
        refuse!("rejected {}; see {}", counted(rejected, "row"), options.rejects.display());
    }
    Ok(())
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// The message may start with a file's name, which must keep its case.
pub(super) fn problem(error: dunlin_transfer::Error) -> Problem {
    let message = printable(error.0.trim_end_matches('.'));
    // The server's account of a faulty schema is laid out already.
    let last_line = match message.rsplit_once('\n') {
        Some((account, last_line)) if account.starts_with(PREFIX) => {
            tell(account);
            last_line
        }
        _ => &message,
    };
    Problem::verbatim(format_args!("{last_line}."))
}

/// Messages quote cells, which must not drive the terminal.
fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && character != '\n', "\u{FFFD}")
}
