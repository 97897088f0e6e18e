//! What `start`, `node`, `coordinator` and `cluster up` have in common as long-running processes.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use crate::directory::{Directory, ENDPOINT};
use crate::problem::{Problem, Result, refuse};

/// Connections that the kernel holds until they are accepted.
const BACKLOG: u32 = 4096;

/// A runtime with a worker thread for each core, up to `max_workers`.
pub fn runtime(name: &str, max_workers: usize) -> Result<Runtime> {
    let workers = std::thread::available_parallelism().map_or(1, usize::from).min(max_workers);
    let runtime = Builder::new_multi_thread().worker_threads(workers).thread_name(name).enable_all().build();
    runtime.map_err(|error| Problem::new(format_args!("cannot start threads ({error}); raise this user's limits")))
}

/// How a process was asked to stop.
#[derive(PartialEq)]
pub enum Stop {
    /// By SIGTERM, while the rest of its cluster carries on.
    Terminate,
    /// By Ctrl-C, for which someone is waiting.
    Interrupt,
}

/// Catches SIGTERM and Ctrl-C from now on. The future resolves at the first of them.
pub fn stop_signal() -> Result<impl Future<Output = Stop>> {
    let catch = |kind| signal(kind).map_err(|error| Problem::new(format_args!("cannot catch signals: {error}")));
    let (mut terminate, mut interrupt) = (catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => Stop::Terminate,
            _ = interrupt.recv() => Stop::Interrupt,
        }
    })
}

/// Reads the `listen` setting.
pub fn resolve(listen: &str) -> Result<SocketAddr> {
    match listen.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6)) {
        Some(address) => Ok(address),
        None => refuse!("cannot listen on `{listen}`; give a host and a port, such as 127.0.0.1:8443"),
    }
}

/// Listens on `address`. An error advises changing `flag`.
pub fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|error| cannot_listen(&address.to_string(), flag, &error))
}

pub fn cannot_listen(address: &str, flag: &str, error: &io::Error) -> Problem {
    Problem::new(match error.kind() {
        ErrorKind::AddrInUse => {
            format!(
                "the address {address} is already in use; stop what listens on that port, or choose another with {flag}"
            )
        }
        _ => format!("cannot listen on {address} ({error}); choose another address with {flag}"),
    })
}

/// The URL at which this machine reaches `listener`.
pub fn url(scheme: &str, listener: &TcpListener) -> Result<String> {
    let mut address = listener.local_addr().map_err(|error| Problem::new(format_args!("cannot listen: {error}")))?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    Ok(format!("{scheme}://{address}"))
}

/// Tells client commands, and whoever is watching, where the server is.
pub fn announce(directory: &Directory, url: &str) -> Result<()> {
    directory.write(ENDPOINT, url)?;
    // A server carries on when nobody reads its output.
    let _ = crate::print(format_args!("Dunlin is ready at {url}"));
    Ok(())
}
