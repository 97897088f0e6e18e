//! A reader follows the bank's ledger through a stream while the nodes under it are killed.

use dunlin_harness::{EventStream, FIRST_CLUSTER, Result, Role, StreamConnection};
use serde_json::{Value, json};

use crate::bank;
use crate::history::Target;
use crate::run::{Run, require};

struct Reader {
    token: Value,
    cursor: Option<Value>,
    /// The time and the id of each transfer that it has been sent.
    seen: Vec<(i64, String)>,
}

pub async fn resumption(run: &mut Run) -> Result<()> {
    run.open_bank(run.root_database(), [Target::Endpoint]).await?;
    let source = run.operator().query("Ledger.all().map(.transfer).eventSource()", json!({})).await?;
    let start = source.time()?;
    let mut reader = Reader { token: source.data()?, cursor: None, seen: Vec::new() };

    let leader = run.cluster.leader(FIRST_CLUSTER).await?;
    let doomed = run.replica_of(leader);
    let queries = run.cluster.select(|node| node.role == Role::Query);
    let (first, others): (Vec<usize>, Vec<_>) = queries.iter().partition(|node| doomed.contains(node));
    run.announce("killing the leader's replica, whose query node has the reader");
    let mut stream = reader.open(&run.cluster[first[0]].url).await?;
    reader.catch_up(run, &mut stream).await?;
    run.kill(&doomed).await?;
    while reader.read(&mut stream).await? {}

    run.announce("resuming on another query node, in the midst of the failover");
    let mut stream = reader.open(&run.cluster[others[0]].url).await?;
    reader.catch_up(run, &mut stream).await?;
    run.recover(&doomed).await?;
    reader.catch_up(run, &mut stream).await?;

    run.announce("moving to a data node, and killing that");
    let node = run.choose(&run.cluster.data_nodes());
    let mut stream = reader.open(&run.cluster[node].url).await?;
    reader.catch_up(run, &mut stream).await?;
    run.kill(&[node]).await?;
    while reader.read(&mut stream).await? {}

    run.announce("resuming through the endpoint");
    let mut stream = reader.open(run.cluster.endpoint()).await?;
    run.recover(&[node]).await?;
    reader.catch_up(run, &mut stream).await?;

    let end = reader.seen.last().map_or(start, |(time, _)| *time);
    let ledger = bank::ledger(&mut run.operator()).await?.into_iter().map(|entry| (entry.time, entry.transfer.id));
    let mut committed: Vec<_> = ledger.filter(|(time, _)| (start + 1..=end).contains(time)).collect();
    committed.sort();
    require!(reader.seen == committed, "the reader saw {:?}, and the ledger has {committed:?}", reader.seen);
    run.announce(format_args!("the reader saw {} transfers, each once and in order", committed.len()));
    Ok(())
}

impl Reader {
    async fn open(&self, url: &str) -> Result<EventStream> {
        StreamConnection::http1(url).await?.open(&self.token, self.cursor.as_ref()).await
    }

    /// Takes one event, and says whether there was one.
    async fn read(&mut self, stream: &mut EventStream) -> Result<bool> {
        let Some(mut event) = stream.next().await? else { return Ok(false) };
        match (event["type"].as_str(), event["txn_ts"].as_i64(), event["data"].as_str()) {
            (Some("add"), Some(time), Some(id)) => self.seen.push((time, id.to_owned())),
            (Some("status"), ..) => {}
            _ => return Err(format!("the reader was sent {event}").into()),
        }
        self.cursor = Some(event["cursor"].take());
        Ok(true)
    }

    /// Reads until it has a transfer that was committed after this call.
    async fn catch_up(&mut self, run: &Run, stream: &mut EventStream) -> Result<()> {
        run.wait_for_transfers().await?;
        let now = run.operator().query_linearized("0", json!({})).await?.time()?;
        while self.seen.last().is_none_or(|(time, _)| *time <= now) {
            require!(self.read(stream).await?, "a stream ended though its node is alive");
        }
        Ok(())
    }
}
