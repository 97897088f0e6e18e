//! `dunlin export`.

use std::path::PathBuf;

use clap::Args;
use dunlin_transfer::Exported;
use indicatif::ProgressBar;

use super::import::{counted, problem};
use super::remote::Remote;
use crate::arguments::TargetOptions;
use crate::problem::Result;
use crate::{print, server};

#[derive(Args)]
pub struct ExportOptions {
    /// A new or empty folder
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Export only this collection; may be repeated
    #[arg(long = "collection", value_name = "NAME")]
    collections: Vec<String>,
    /// Tagged JSON Lines keep every type; CSV is for spreadsheets
    #[arg(long, default_value = "tagged", value_parser = ["tagged", "csv"])]
    format: String,
    #[command(flatten)]
    target: TargetOptions,
}

pub fn export(options: &ExportOptions) -> Result<()> {
    let server = Remote::find(&options.target)?;
    let plan = dunlin_transfer::ExportOptions {
        directory: options.directory.clone(),
        collections: options.collections.clone(),
        is_csv: options.format == "csv",
    };
    let bar = ProgressBar::new_spinner();
    let mut watcher = |collection: &str, documents| {
        bar.set_message(format!("{collection}: {} in all", counted(documents, "document")));
        bar.tick();
    };
    let outcome = server::runtime("client", 1)?.block_on(dunlin_transfer::export(&server, &plan, &mut watcher));
    bar.finish_and_clear();
    let Exported { documents, time } = outcome.map_err(problem)?;
    print(format_args!("Exported {} as of {time}.", counted(documents, "document")))
}
