//! The links between processes, as a proxy on loopback that can cut and delay them.
//!
//! Each process dials its peers through the proxy with `CONNECT`, and gives its name. So a connection is known by both
//! its ends, and each of its directions is a link that an [`Impairment`] may select.
//!
//! A cut is silent. Nothing crosses it, not even a close, and what was sent arrives when it heals, as TCP's
//! retransmissions would. A new connection needs both directions.

mod link;
#[cfg(test)]
mod tests;
mod tunnel;

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;

use self::link::{Effect, Link, Rule, Rules};
use self::tunnel::Directory;
use crate::Result;

/// Enough that their median ignores a busy moment.
const ECHOES: usize = 9;

/// The proxy. It has a thread of its own, so that a busy test delays no link.
pub struct Network {
    rules: Rules,
    handle: Handle,
    runtime: Option<Runtime>,
}

/// A cut or a delay, which lasts until this is dropped.
#[must_use = "dropping it heals the links"]
pub struct Impairment {
    rules: Rules,
    rule: Arc<Rule>,
}

impl Network {
    /// A network with no links yet.
    pub fn start() -> Result<Self> {
        // Each connection takes two descriptors here, and a fleet has hundreds.
        rlimit::increase_nofile_limit(u64::MAX)?;
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?;
        Ok(Self { rules: watch::Sender::default(), handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// Cuts each direction for which `links(from, to)` holds. It is given full names.
    pub fn cut(&self, links: impl Fn(&str, &str) -> bool + Send + Sync + 'static) -> Impairment {
        self.impair(Rule { effect: Effect::Cut, links: Box::new(links) })
    }

    /// Delays each such direction, without limiting its throughput. Delays that overlap add up.
    pub fn delay(&self, one_way: Duration, links: impl Fn(&str, &str) -> bool + Send + Sync + 'static) -> Impairment {
        self.impair(Rule { effect: Effect::Delay(one_way), links: Box::new(links) })
    }

    /// Puts `round_trip` between processes of different replicas. A coordinator counts as in its replica.
    pub fn separate_replicas(&self, round_trip: Duration) -> Impairment {
        self.delay(round_trip / 2, |from, to| from.split('.').nth(3) != to.split('.').nth(3))
    }

    /// A loopback port that leads to the loopback port `target`, as a link between the names `from` and `to`.
    pub fn relay(&self, from: &str, to: &str, target: u16) -> Result<u16> {
        let link = Link::new(&self.rules, from, to);
        self.listen(move |near| {
            let mut link = link.clone();
            async move {
                link.cross().await;
                link.carry(near, TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?).await
            }
        })
    }

    /// The median round trip of a few echoes between two names, as their link is impaired now.
    pub async fn measure_round_trip(&self, from: &str, to: &str) -> Result<Duration> {
        let echo = self.listen(|mut stream| async move {
            let (mut input, mut output) = stream.split();
            Ok(tokio::io::copy(&mut input, &mut output).await.map(drop)?)
        })?;
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.relay(from, to, echo)?)).await?;
        let mut trips = Vec::new();
        for _ in 0..ECHOES {
            let start = Instant::now();
            stream.write_u8(0).await?;
            stream.read_u8().await?;
            trips.push(start.elapsed());
        }
        trips.sort();
        Ok(trips[ECHOES / 2])
    }

    /// Serves `CONNECT` to the peer ports that the ports file of `cluster up` lists, and returns its own address.
    pub(crate) fn serve_peers(&self, ports_file: PathBuf) -> Result<String> {
        let (rules, directory) = (self.rules.clone(), Arc::new(Directory::new(ports_file)));
        let port = self.listen(move |near| tunnel::serve(near, rules.clone(), directory.clone()))?;
        Ok(format!("{}:{port}", Ipv4Addr::LOCALHOST))
    }

    fn impair(&self, rule: Rule) -> Impairment {
        let rule = Arc::new(rule);
        self.rules.send_modify(|rules| rules.push(rule.clone()));
        Impairment { rules: self.rules.clone(), rule }
    }

    /// An error of `serve` closes that connection alone.
    fn listen<F>(&self, serve: impl Fn(TcpStream) -> F + Send + 'static) -> Result<u16>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let _runtime = self.handle.enter();
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let (port, listener) = (listener.local_addr()?.port(), TcpListener::from_std(listener)?);
        self.handle.spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => drop(tokio::spawn(serve(stream))),
                    Err(error) => {
                        eprintln!("the proxy cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_secs(1)).await;
                    }
                }
            }
        });
        Ok(port)
    }
}

impl Drop for Network {
    /// A runtime that is simply dropped blocks, which asynchronous callers may not.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Drop for Impairment {
    fn drop(&mut self) {
        self.rules.send_modify(|rules| rules.retain(|rule| !Arc::ptr_eq(rule, &self.rule)));
    }
}
