//! Carrying bytes one way between two names, under the rules of the moment.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::sync::{mpsc, watch};

use crate::Result;

const MAX_CHUNK_BYTES: usize = 64 << 10;

/// Chunks on their way. Beyond this the sender waits, and its bytes gather into larger chunks.
const MAX_CHUNKS: usize = 4096;

pub type Rules = watch::Sender<Vec<Arc<Rule>>>;

type Selection = dyn Fn(&str, &str) -> bool + Send + Sync;

pub struct Rule {
    pub effect: Effect,
    pub links: Box<Selection>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Cut,
    Delay(Duration),
}

#[derive(Clone)]
pub struct Link {
    from: String,
    to: String,
    rules: watch::Receiver<Vec<Arc<Rule>>>,
}

impl Link {
    pub fn new(rules: &Rules, from: &str, to: &str) -> Self {
        Self { from: from.to_owned(), to: to.to_owned(), rules: rules.subscribe() }
    }

    pub fn reversed(&self) -> Self {
        Self { from: self.to.clone(), to: self.from.clone(), rules: self.rules.clone() }
    }

    /// Waits as long as a packet sent now would take.
    pub async fn cross(&mut self) {
        self.arrive(self.due()).await;
    }

    /// Joins `near`, at this link's start, to `far`, until the close of one has reached the other.
    pub async fn carry(self, mut near: TcpStream, mut far: TcpStream) -> Result<()> {
        near.set_nodelay(true)?;
        far.set_nodelay(true)?;
        let ((from_near, to_near), (from_far, to_far), back) = (near.split(), far.split(), self.reversed());
        tokio::select! {
            () = self.pump(from_near, to_far) => Ok(()),
            () = back.pump(from_far, to_near) => Ok(()),
        }
    }

    /// Each chunk is stamped as it is read, so the waits of many overlap. An empty one stands for the close.
    async fn pump(self, mut input: ReadHalf<'_>, mut output: WriteHalf<'_>) {
        let ((departures, mut arrivals), mut exit) = (mpsc::channel(MAX_CHUNKS), self.clone());
        let take = async {
            let mut buffer = vec![0; MAX_CHUNK_BYTES];
            loop {
                let length = input.read(&mut buffer).await.unwrap_or(0);
                if departures.send((self.due(), buffer[..length].to_vec())).await.is_err() || length == 0 {
                    return;
                }
            }
        };
        let give = async {
            while let Some((due, chunk)) = arrivals.recv().await {
                exit.arrive(due).await;
                if chunk.is_empty() {
                    return;
                }
                // If the far end has gone, that news has to come back over the other link.
                let _ = output.write_all(&chunk).await;
            }
        };
        tokio::join!(take, give);
    }

    fn due(&self) -> Instant {
        let rules = self.rules.borrow();
        let delays = rules.iter().filter_map(|rule| match rule.effect {
            Effect::Delay(delay) if (rule.links)(&self.from, &self.to) => Some(delay),
            _ => None,
        });
        Instant::now() + delays.sum::<Duration>()
    }

    async fn arrive(&mut self, due: Instant) {
        // Tokio's timer would add a millisecond or so each way.
        if due > Instant::now() {
            let sleep = move || std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = tokio::task::spawn_blocking(sleep).await;
        }
        let is_cut = |rule: &Arc<Rule>| rule.effect == Effect::Cut && (rule.links)(&self.from, &self.to);
        let _ = self.rules.wait_for(|rules| !rules.iter().any(is_cut)).await;
    }
}
