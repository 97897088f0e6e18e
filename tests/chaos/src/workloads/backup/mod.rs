//! Backs the cluster up again and again, and at the end restores some of the backups and audits the bank in each.

mod check;

use std::time::Duration;

use async_trait::async_trait;
use dunlin_harness::{Invocation, PATIENCE, ROOT_SECRET, Reply, Result, Server};
use parking_lot::Mutex;
use serde::de::IgnoredAny;
use serde_json::json;
use tempfile::TempDir;

use super::bank::{self, Books};
use super::kind::{Judge, Workload};
use super::request::{Request, condense};
use super::session::Session;
use super::verdict::Tally;
use super::{Fate, Kind, Target};

/// The data grows, so the pauses do: each is this part of the run so far.
const PAUSE_DIVISOR: u32 = 4;
const MIN_PAUSE: Duration = Duration::from_secs(3);

/// The command itself tries for a minute before it gives up on a request.
const COMMAND_PATIENCE: Duration = PATIENCE.saturating_mul(5);

pub struct Backups {
    directory: TempDir,
    /// The folder of each, and a time of the database's from before it began.
    taken: Mutex<Vec<(String, i64)>>,
}

impl Backups {
    pub fn set_up(session: &Session) -> Result<Self> {
        let plan = &session.context.plan;
        if !plan.kinds.contains(&Kind::Bank) || plan.secret != ROOT_SECRET {
            return Err("it needs the bank, in the root database".into());
        }
        Ok(Self { directory: TempDir::with_prefix("dunlin-backups-")?, taken: Mutex::default() })
    }

    async fn back_up(&self, session: &Session) -> Result<String> {
        let arguments = ["backup", &self.directory.path().to_string_lossy(), "--incremental"];
        let command = Invocation::start(&session.context.plan.dunlin, &session.url, &arguments)?;
        Ok(command.succeed(COMMAND_PATIENCE).await?.trim().to_owned())
    }

    async fn restore(&self, session: &mut Session, folder: &str) -> Result<Books> {
        let server = Server::start(&session.context.plan.dunlin, &[]).await?;
        let arguments = ["restore", &self.directory.path().to_string_lossy(), "--backup", folder];
        server.invoke(&arguments)?.succeed(COMMAND_PATIENCE).await?;
        let mut copy =
            Session::new(&session.context, Kind::Backup, Target::Endpoint, server.url(), &mut session.random);
        bank::books(&mut copy).await
    }
}

#[async_trait]
impl Workload for Backups {
    async fn accompany(&self, session: &mut Session) {
        tokio::time::sleep((session.now() / PAUSE_DIVISOR).clamp(MIN_PAUSE, PATIENCE * 2)).await;
        let context = session.context.clone();
        let mut session =
            Session::new(&context, Kind::Backup, Target::Endpoint, &context.plan.url, &mut session.random);
        let Ok((floor, IgnoredAny)) = session.audit(Request::fql("0", json!({}))).await else { return };
        let start = session.now();
        match self.back_up(&session).await {
            Ok(folder) => {
                session.record(start, Fate::Ok);
                self.taken.lock().push((folder, floor));
            }
            // The command does not tell its causes apart, so a fault must be found to excuse it.
            Err(error) => {
                session.record_failure(start, condense(&Reply { status: 503, body: error.to_string().into() }))
            }
        }
    }
}

#[async_trait(?Send)]
impl Judge for Backups {
    fn tally(&self) -> Vec<Tally> {
        vec![Tally::of("backups", self.taken.lock().iter()).needing(1)]
    }

    /// The last backup is restored, which reads a chain of those before it, and so is one from the middle of the run.
    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let original = bank::books(session).await?;
        let taken = self.taken.lock().clone();
        let mut chosen: Vec<_> = [taken.get(taken.len() * 2 / 3), taken.last()].into_iter().flatten().collect();
        chosen.dedup();
        let mut violations = Vec::new();
        for (folder, floor) in chosen {
            let problems = check::restored(&self.restore(session, folder).await?, &original.ledger, *floor);
            violations.extend(problems.into_iter().map(|problem| format!("in the backup {folder}, {problem}")));
        }
        Ok(violations)
    }
}
