//! What clients read and write.
//!
//! There are a few tables of a few rows. Each table is a group of keys, as a collection is, and the later ones are
//! seldom written, so that nodes get to cache them. Between the tables lies the ledger: each attempt to commit adds a
//! key that holds its number and its commit time, so the store itself says which attempts took effect, and in what order.

use bytes::Bytes;
use dunlin_kv::{
    Direction, Entry, GROUP_PREFIX_BYTES, KeyRange, RangeScan, ReadError, ScanLimit, Snapshot, Stamped, Timestamp,
    Write,
};
use rand::RngExt;
use rand::rngs::StdRng;

const TABLES: u8 = 6;
const ROWS: u8 = 6;

/// How busy the clients of one run are, and with what.
#[derive(Debug, Clone, Copy)]
pub struct Mix {
    /// Across all nodes, if no client had to wait. As many again only read.
    pub writes_per_second: u64,
    /// Clients start on a multiple of this, which makes them collide however few they are.
    pub beat_ms: u64,
    pub hot_key_chance: f64,
    pub scan_chance: f64,
    /// Of going to the leader after a conflict.
    pub rerun_chance: f64,
    pub linearized_chance: f64,
    /// Of not waiting for the outcome.
    pub hang_up_chance: f64,
    pub value_bytes: usize,
}

#[derive(Debug, Clone, Default)]
pub struct Transaction {
    pub gets: Vec<Bytes>,
    pub getting: Getting,
    pub scan: Option<Scan>,
    pub puts: Vec<Bytes>,
    pub deletes: Vec<Bytes>,
}

/// The ways in which a snapshot can be asked for keys.
#[derive(Debug, Clone, Copy, Default)]
pub enum Getting {
    #[default]
    Singly,
    Together,
    InBatches,
}

#[derive(Debug, Clone)]
pub struct Scan {
    pub range: KeyRange,
    pub direction: Direction,
    pub page_entries: usize,
    pub is_batched: bool,
}

/// All that was found in a range, in the order of the keys.
#[derive(Debug, Clone)]
pub struct Read {
    pub range: KeyRange,
    pub found: Vec<Entry>,
}

impl Mix {
    pub fn draw(random: &mut StdRng) -> Self {
        Self {
            writes_per_second: random.random_range(15..50),
            beat_ms: random.random_range(1..100),
            hot_key_chance: random.random_range(0.0..0.9),
            scan_chance: random.random_range(0.0..0.4),
            rerun_chance: random.random_range(0.3..1.0),
            linearized_chance: random.random_range(0.2..0.8),
            hang_up_chance: random.random_range(0.0..0.05),
            value_bytes: random.random_range(8..100),
        }
    }
}

impl Transaction {
    pub fn draw_reading(mix: &Mix, random: &mut StdRng) -> Self {
        let gets = (0..random.random_range(1..=3)).map(|_| row(random.random_range(0..TABLES), random)).collect();
        let getting = [Getting::Singly, Getting::Together, Getting::InBatches][random.random_range(0..3)];
        let scan = random.random_bool(mix.scan_chance).then(|| Scan {
            range: KeyRange::prefix(&table_prefix(busy_table(random))),
            direction: if random.random() { Direction::Forward } else { Direction::Backward },
            page_entries: random.random_range(2..=usize::from(ROWS) + 1),
            is_batched: random.random(),
        });
        Self { gets, getting, scan, ..Self::default() }
    }

    /// It writes rows that it has read, which risks a lost update, and others, which risks write skew and phantoms.
    pub fn draw_writing(mix: &Mix, random: &mut StdRng) -> Self {
        let mut transaction = Self::draw_reading(mix, random);
        let is_hot = random.random_bool(mix.hot_key_chance);
        let updated = if is_hot { row_key(0, 0) } else { row(busy_table(random), random) };
        transaction.gets.insert(0, updated.clone());
        transaction.puts.push(updated);
        match random.random_range(0..4) {
            0 => transaction.deletes.push(row(busy_table(random), random)),
            1 => transaction.puts.push(row(busy_table(random), random)),
            _ => {}
        }
        transaction
    }

    pub fn is_writing(&self) -> bool {
        !self.puts.is_empty()
    }

    /// It blocks.
    pub fn read(&self, snapshot: &dyn Snapshot) -> Result<Vec<Read>, ReadError> {
        let mut versions = Vec::new();
        while versions.len() < self.gets.len() {
            let rest = &self.gets[versions.len()..];
            versions.extend(match self.getting {
                Getting::Singly => vec![snapshot.get(&rest[0])?],
                Getting::Together => snapshot.get_many(rest)?,
                Getting::InBatches => snapshot.get_leading(rest)?,
            });
        }
        let gets = self.gets.iter().zip(versions).map(|(key, version)| Read {
            range: KeyRange::single(key),
            found: version.map(|version| Entry { key: key.clone(), version }).into_iter().collect(),
        });
        let mut reads: Vec<Read> = gets.collect();
        if let Some(scan) = &self.scan {
            let mut found = scan.read(snapshot)?;
            if scan.direction == Direction::Backward {
                found.reverse();
            }
            reads.push(Read { range: scan.range.clone(), found });
        }
        Ok(reads)
    }

    /// What attempt `number` writes. No other writes the same value, so a read shows whose write it saw.
    pub fn writes(&self, number: usize, value_bytes: usize) -> Vec<Write> {
        if !self.is_writing() {
            return Vec::new();
        }
        let value = Stamped::from(format!("{number:<value_bytes$}"));
        let puts = self.puts.iter().map(|key| Write { key: key.clone().into(), value: Some(value.clone()) });
        let deletes = self.deletes.iter().map(|key| Write { key: key.clone().into(), value: None });
        puts.chain(deletes).chain([Write { key: ledger_key(number), value: Some(Bytes::new().into()) }]).collect()
    }
}

impl Scan {
    /// Every page. It blocks.
    pub fn read(&self, snapshot: &dyn Snapshot) -> Result<Vec<Entry>, ReadError> {
        let (direction, limit) = (self.direction, ScanLimit { entries: self.page_entries, bytes: 1 << 20 });
        let (mut entries, mut rest) = (Vec::new(), Some(self.range.clone()));
        while let Some(range) = rest {
            let page = match self.is_batched {
                true => snapshot.scan_leading(&[RangeScan { range, direction, limit }])?.remove(0),
                false => snapshot.scan(&range, direction, limit)?,
            };
            entries.extend(page.entries);
            rest = page.rest;
        }
        Ok(entries)
    }
}

/// Each is half as likely as the one before.
fn busy_table(random: &mut StdRng) -> u8 {
    random.random::<u32>().trailing_zeros() as u8 % TABLES
}

fn table_prefix(table: u8) -> [u8; GROUP_PREFIX_BYTES] {
    [2 * table; GROUP_PREFIX_BYTES]
}

fn row(table: u8, random: &mut StdRng) -> Bytes {
    row_key(table, random.random_range(0..ROWS))
}

pub fn row_key(table: u8, row: u8) -> Bytes {
    [&table_prefix(table)[..], &[row]].concat().into()
}

fn ledger_key(number: usize) -> Stamped {
    let prefix = [2 * (number % usize::from(TABLES)) as u8 + 1; GROUP_PREFIX_BYTES];
    let bytes = [&prefix[..], &(number as u32).to_be_bytes(), &Timestamp::PENDING.micros().to_be_bytes()].concat();
    Stamped { offsets: vec![(bytes.len() - size_of::<i64>()) as u32], bytes: bytes.into() }
}

/// The attempt that wrote `key`, if it is in the ledger.
pub fn attempt_in_ledger(key: &[u8]) -> Option<usize> {
    let number = key.get(GROUP_PREFIX_BYTES..)?.first_chunk().filter(|_| key[0] % 2 == 1)?;
    Some(u32::from_be_bytes(*number) as usize)
}
