//! The operations that make up a load, whatever serves them, and the account of what has been acknowledged.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use dunlin_harness::Result;
use rand::random_range;

use crate::documents::{self, Documents};

/// The document that is incremented. Other updates leave it alone.
pub const COUNTER: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Read,
    ReadGroup,
    Create,
    Update,
    UpdateTwo,
    Increment,
}

/// An operation with its documents chosen. An update adds one to `updates`.
#[derive(Debug, Clone, Copy)]
pub enum Query {
    Read(u32),
    ReadGroup(u32),
    /// The server chooses the id.
    Create {
        number: u32,
        group: u32,
    },
    Update(u32),
    /// The lower number is first.
    UpdateTwo([u32; 2]),
    Increment,
}

/// One connection to a database.
pub trait Session {
    /// Runs `query` as one transaction. The JSON holds the documents that it read or wrote, or the counter's value.
    async fn send(&mut self, query: Query) -> Result<&[u8]>;
}

/// What a database should hold.
pub struct Ledger {
    pub documents: Documents,
    creates: AtomicU64,
    updates: AtomicU64,
    increments: AtomicU64,
    /// The sum of the values that increments returned.
    returned: AtomicU64,
}

/// What a database does hold.
#[derive(Debug, PartialEq, Eq)]
pub struct Totals {
    pub documents: u64,
    /// The sum of `updates`, the counter's included.
    pub updates: u64,
    pub counter: u64,
}

impl Operation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "Read by id",
            Self::ReadGroup => "16 documents by index",
            Self::Create => "Create",
            Self::Update => "Read and update",
            Self::UpdateTwo => "Update two random documents",
            Self::Increment => "Increment one document",
        }
    }

    fn choose(self, documents: Documents) -> Query {
        let updatable = || random_range(COUNTER + 1..=documents.count);
        match self {
            Self::Read => Query::Read(random_range(1..=documents.count)),
            Self::ReadGroup => Query::ReadGroup(random_range(0..documents.groups())),
            Self::Create => {
                let number = documents.count + random_range(1..=documents.count);
                Query::Create { number, group: documents.group_of(number) }
            }
            Self::Update => Query::Update(updatable()),
            Self::UpdateTwo => loop {
                let (first, second) = (updatable(), updatable());
                if first < second {
                    break Query::UpdateTwo([first, second]);
                }
            },
            Self::Increment => Query::Increment,
        }
    }
}

impl Ledger {
    pub fn new(documents: Documents) -> Self {
        Self { documents, creates: 0.into(), updates: 0.into(), increments: 0.into(), returned: 0.into() }
    }

    /// Runs `operation` on random documents, and checks the reply.
    pub async fn run(&self, session: &mut impl Session, operation: Operation) -> Result<()> {
        self.query(session, operation.choose(self.documents)).await
    }

    /// Runs `query`, and checks the reply.
    pub async fn query(&self, session: &mut impl Session, query: Query) -> Result<()> {
        let json = session.send(query).await.map_err(|error| format!("{query:?} failed: {error}"))?;
        let wrote = |count: &AtomicU64, numbers: &[u32]| {
            count.fetch_add(numbers.len() as u64, Relaxed);
            documents::check(json, numbers)
        };
        match query {
            Query::Read(number) => documents::check(json, &[number]),
            Query::ReadGroup(group) => documents::check(json, &self.documents.members(group)),
            Query::Create { number, .. } => wrote(&self.creates, &[number]),
            Query::Update(number) => wrote(&self.updates, &[number]),
            Query::UpdateTwo(numbers) => wrote(&self.updates, &numbers),
            Query::Increment => {
                self.returned.fetch_add(documents::first_number(json).ok_or("an increment gave no value")?, Relaxed);
                self.increments.fetch_add(1, Relaxed);
                Ok(())
            }
        }
    }

    pub fn expected(&self) -> Totals {
        let [creates, updates, counter] = [&self.creates, &self.updates, &self.increments].map(|it| it.load(Relaxed));
        Totals { documents: u64::from(self.documents.count) + creates, updates: updates + counter, counter }
    }

    pub fn has_writes(&self) -> bool {
        self.expected() != Self::new(self.documents).expected()
    }

    /// Checks that each acknowledged write is stored exactly once, and that the values which increments returned add
    /// up as the numbers from 1 do.
    pub fn verify(&self, stored: &Totals) -> Result<()> {
        let (expected, returned) = (self.expected(), self.returned.load(Relaxed));
        if *stored != expected {
            return Err(format!("{expected:?} were acknowledged, but {stored:?} are stored").into());
        }
        if returned != expected.counter * (expected.counter + 1) / 2 {
            return Err(format!("{} increments returned values that add up to {returned}", expected.counter).into());
        }
        Ok(())
    }
}
