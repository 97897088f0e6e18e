//! `dunlin backup` and `dunlin restore`.

use async_trait::async_trait;
use bytes::Bytes;
use clap::Args;
use dunlin_api::{BACKUP_ROUTE, Client, ClientError};
use dunlin_backup::{Archive, Error, Progress, Restored, Route, Server};
use dunlin_host::{Host, SystemHost};
use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressStyle};

use super::retry::{Trouble, patiently};
use super::target::Target;
use crate::arguments::TargetOptions;
use crate::problem::{Problem, Result};
use crate::{print, server, tell};

#[derive(Args)]
pub struct BackupOptions {
    /// A directory, or s3://BUCKET/PREFIX with the AWS_* variables; each backup gets a folder in it
    #[arg(value_name = "DIR")]
    location: String,
    /// Back up only this database, such as shop or shop/staging, with its children
    #[arg(long, value_name = "PATH", conflicts_with = "cluster")]
    database: Option<String>,
    /// The cluster to back up [default: the region group's first]
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,
    /// Store only what the newest backup in DIR lacks
    #[arg(long)]
    incremental: bool,
    #[command(flatten)]
    target: TargetOptions,
}

#[derive(Args)]
pub struct RestoreOptions {
    /// Where `dunlin backup` wrote
    #[arg(value_name = "DIR")]
    location: String,
    /// The folder of the backup to use [default: the newest]
    #[arg(long, value_name = "FOLDER")]
    backup: Option<String>,
    /// A new name or path for the database; a whole cluster becomes one database of this name
    #[arg(long, visible_alias = "database", value_name = "PATH")]
    name: Option<String>,
    /// The cluster to restore to [default: the one that the backup came from, or else the first]
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,
    /// Only read the backup and check it; no server is needed
    #[arg(long, conflicts_with_all = ["name", "cluster"])]
    check: bool,
    #[command(flatten)]
    target: TargetOptions,
}

pub fn backup(options: &BackupOptions) -> Result<()> {
    let server = Remote(Target::find(&options.target)?);
    let cluster = Route::Cluster(options.cluster.as_deref().unwrap_or_default());
    let source = options.database.as_deref().map_or(cluster, Route::Database);
    let manifest = with_progress(async |watcher| {
        server.check_secret().await?;
        let archive = Archive::open(&options.location, true)?;
        let options = dunlin_backup::BackupOptions { source, is_incremental: options.incremental };
        dunlin_backup::back_up(&server, &archive, options, watcher).await
    })?;
    let (versions, bytes) = (HumanCount(manifest.revisions), HumanBytes(manifest.bytes()));
    let from = if manifest.cluster.is_empty() { String::new() } else { format!(" of {}", manifest.cluster) };
    tell(match &manifest.previous {
        None => format!("Saved a full backup{from}: {versions} versions in {bytes}."),
        Some(last) => format!("Saved a backup{from}: {versions} versions, with what is new since {last} in {bytes}."),
    });
    print(manifest.name)
}

pub fn restore(options: &RestoreOptions) -> Result<()> {
    let (archive, backup) = (Archive::open(&options.location, false).map_err(Problem::new)?, options.backup.as_deref());
    if options.check {
        let manifest = with_progress(async |watcher| dunlin_backup::verify(&archive, backup, watcher).await)?;
        return print(format_args!(
            "The backup {} is whole: {} versions.",
            manifest.name,
            HumanCount(manifest.revisions)
        ));
    }
    let server = Remote(Target::find(&options.target)?);
    let (name, cluster, number) =
        (options.name.as_deref(), options.cluster.as_deref(), <dyn Host>::random_u64(&SystemHost));
    let Restored { manifest, paths, keeps_secrets } = with_progress(async |watcher| {
        server.check_secret().await?;
        dunlin_backup::restore(
            &server,
            &archive,
            dunlin_backup::RestoreOptions { backup, name, cluster, number },
            watcher,
        )
        .await
    })?;
    tell(format_args!("Restored {} versions from the backup {}.", HumanCount(manifest.revisions), manifest.name));
    if !keeps_secrets {
        tell("The original is still here, and its keys and tokens go on opening it. Make new ones for the copy.");
    }
    paths.iter().try_for_each(print)
}

/// Runs `work`, and shows its progress on standard error if that is a terminal.
fn with_progress<T>(work: impl AsyncFnOnce(dunlin_backup::Watcher<'_>) -> dunlin_backup::Result<T>) -> Result<T> {
    let bar = ProgressBar::no_length();
    let watcher = |Progress { phase, done, total }| {
        if bar.message() != phase {
            let template = if total.is_some() {
                "{msg} {wide_bar} {percent}%, {eta} left"
            } else {
                "{msg}: {human_pos} versions, {elapsed}"
            };
            bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
            bar.reset();
            bar.set_message(phase);
            bar.set_length(total.unwrap_or_default());
            if bar.is_hidden() {
                tell(format_args!("{phase}..."));
            }
        }
        bar.set_position(done);
    };
    let outcome = server::runtime("client", 2)?.block_on(work(&watcher));
    bar.finish_and_clear();
    outcome.map_err(Problem::new)
}

struct Remote(Target);

impl Remote {
    /// After this, a refused secret can only mean that its scope names no database.
    async fn check_secret(&self) -> dunlin_backup::Result<()> {
        match self.0.client.status().await.map_err(|error| Error(error.to_string()))?.status {
            401 => Err(Error("Backups need the root secret; pass it with --secret or FAUNA_SECRET.".to_owned())),
            _ => Ok(()),
        }
    }
}

#[async_trait]
impl Server for Remote {
    async fn call(&self, route: Route<'_>, request: Bytes) -> dunlin_backup::Result<Option<Bytes>> {
        let (client, headers) = match route {
            Route::Database(path) => {
                let scoped = self.0.client.with_secret(&format!("{}:{path}:admin", self.0.secret));
                (scoped.map_err(|error| Error(error.to_string()))?, Vec::new())
            }
            Route::Cluster("") => (self.0.client.clone(), Vec::new()),
            Route::Cluster(name) => (self.0.client.clone(), vec![("x-dunlin-cluster", name.to_owned())]),
        };
        patiently(|| send(&client, &headers, request.clone())).await.map_err(Error)
    }
}

async fn send(client: &Client, headers: &[(&str, String)], body: Bytes) -> std::result::Result<Option<Bytes>, Trouble> {
    let passing = |error: ClientError| Trouble::Passing(error.to_string());
    let reply = client.request("POST", BACKUP_ROUTE, headers, body).await.map_err(passing)?;
    match reply.status() {
        200 => reply.bytes().await.map(Some).map_err(passing),
        // No such cluster, and no such database.
        400 | 401 => Ok(None),
        status => {
            let message = reply.json().await.map_or_else(|error| error.to_string(), |answer| answer.message());
            Err(if matches!(status, 429 | 502..=504) { Trouble::Passing(message) } else { Trouble::Final(message) })
        }
    }
}
