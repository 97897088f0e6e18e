//! A simulated machine: its clock, randomness and network.

use std::io;
use std::net::Ipv4Addr;

use async_trait::async_trait;
use dunlin_cluster::{Connection, Transport};
use dunlin_host::{Host, Job};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use turmoil::net::{TcpListener, TcpStream};

pub const PEER_PORT: u16 = 7000;

/// What a correct clock reads when the simulation starts.
pub const START_MICROS: i64 = 1_800_000_000_000_000;

pub struct SimulatedHost {
    clock_error_micros: i64,
    random: Mutex<StdRng>,
}

impl SimulatedHost {
    pub fn new(seed: u64, clock_error_micros: i64) -> Self {
        Self { clock_error_micros, random: Mutex::new(StdRng::seed_from_u64(seed)) }
    }
}

impl Host for SimulatedHost {
    fn wall_clock_micros(&self) -> i64 {
        START_MICROS + self.clock_error_micros + turmoil::sim_elapsed().unwrap_or_default().as_micros() as i64
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        self.random.lock().fill_bytes(bytes);
    }

    /// Blocking work takes up to two milliseconds, so that a crash can come before it is done.
    fn spawn_blocking(&self, job: Job) {
        let delay = std::time::Duration::from_millis(self.random.lock().next_u64() % 3);
        tokio::spawn(async move {
            tokio::time::sleep(delay).await;
            job();
        });
    }
}

pub struct SimulatedTransport(TcpListener);

impl SimulatedTransport {
    pub async fn listen() -> io::Result<Self> {
        Ok(Self(TcpListener::bind((Ipv4Addr::UNSPECIFIED, PEER_PORT)).await?))
    }
}

#[async_trait]
impl Transport for SimulatedTransport {
    async fn connect(&self, address: &str) -> io::Result<Connection> {
        Ok(Box::new(TcpStream::connect(address).await?))
    }

    async fn accept(&self) -> io::Result<Connection> {
        Ok(Box::new(self.0.accept().await?.0))
    }
}
