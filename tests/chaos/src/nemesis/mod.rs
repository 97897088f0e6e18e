//! Deals faults at random, and demands that the fleet gets over them.
//!
//! Faults come in rounds. The kinds are dealt from a shuffled deck, so that none is left out for long.
//!
//! ```text
//! start a topology change ─▶ strike, strike, strike ─▶ hold ─▶ heal in any order ─▶ recover ─▶ demand progress
//!                                                        └─ while a quorum is unharmed, it has to take writes
//! ```
//!
//! A round ends with every replica whole, and spoils the disks of one replica at most. So it never destroys more than
//! a cluster promises to survive. Anything else may strike anywhere, and often costs the quorum for a while.

mod damage;
mod harm;
mod recovery;
mod reshape;
mod round;
mod victims;

use std::time::Duration;

use clap::ValueEnum;
use dunlin_harness::{Result, Topology};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

pub use self::harm::Harm;
pub use self::victims::Side;

use self::reshape::Shape;
use self::round::Round;
use crate::report::Mark;
use crate::run::Run;

const MAX_FAULTS_AT_ONCE: usize = 3;

/// The share of rounds that last until the coordinators have given a node up for dead.
const LONG_ROUNDS: f64 = 0.1;
const LONG_HOLD: Duration = Duration::from_secs(13);

/// When the nemesis stops.
#[derive(Clone, Copy)]
pub enum Length {
    /// After each kind of fault has struck once.
    Tour,
    /// After the round in which this much time has passed.
    Time(Duration),
}

pub struct Nemesis {
    /// Every fault so far.
    pub marks: Vec<Mark>,
    kinds: Vec<Harm>,
    deck: Vec<Harm>,
    shape: Shape,
    /// Only dealing draws on it, so a seed gives the same rounds however their timing falls.
    random: StdRng,
}

impl Nemesis {
    /// A nemesis with `kinds` of fault, or all if there are none, for a fleet that was started from `topology`.
    pub fn new(run: &mut Run, topology: Topology, kinds: &[Harm]) -> Self {
        let kinds = if kinds.is_empty() { Harm::value_variants() } else { kinds }.to_vec();
        let (shape, random) = (Shape::new(topology), StdRng::from_rng(&mut run.random));
        Self { marks: Vec::new(), kinds, deck: Vec::new(), shape, random }
    }

    pub async fn play(&mut self, run: &mut Run, length: Length) -> Result<()> {
        for branch in &run.branches {
            branch.database.client().query("Collection.create({ name: 'Probe' })", json!({})).await?.success()?;
        }
        match length {
            Length::Tour => {
                self.shuffle(|_| 1);
                while !self.deck.is_empty() {
                    self.play_round(run, MAX_FAULTS_AT_ONCE, Duration::from_secs(1)).await?;
                }
            }
            Length::Time(time) => {
                let start = run.now();
                while run.now() - start < time {
                    if self.deck.is_empty() {
                        self.shuffle(Harm::copies);
                    }
                    let count = self.random.random_range(1..=MAX_FAULTS_AT_ONCE);
                    let hold = Duration::from_millis(self.random.random_range(0..6000));
                    let hold = if self.random.random_bool(LONG_ROUNDS) { LONG_HOLD } else { hold };
                    self.play_round(run, count, hold).await?;
                }
            }
        }
        Ok(())
    }

    fn shuffle(&mut self, copies: fn(Harm) -> usize) {
        self.deck = self.kinds.iter().flat_map(|&harm| vec![harm; copies(harm)]).collect();
        self.deck.shuffle(&mut self.random);
    }

    async fn play_round(&mut self, run: &mut Run, count: usize, hold: Duration) -> Result<()> {
        let hand = self.deck.split_off(self.deck.len().saturating_sub(count));
        let mut round = Round::new(run, StdRng::from_rng(&mut self.random), &mut self.marks);
        let outcome = round.play(&hand, hold, &mut self.shape).await;
        round.close(outcome.is_ok()).await.and(outcome)
    }
}
