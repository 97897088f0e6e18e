//! The transaction log: orders commits, and applies them on every replica.
//!
//! ```text
//! commit ─▶ Leader ─▶ Sequencer: conflicts, commit times ─▶ one batch = one Raft entry ─▶ Applier ─▶ store
//!             ▲                                                                             │
//!             └──────────────────────────── verdicts, once applied ◀───────────────────────┘
//! ```
//!
//! The log is the only source of order and of time. Entries hold effects, never queries, and applying them reads no
//! clock, so replicas agree byte for byte at each position.
//!
//! **Fencing.** A sequencer judges each commit against the writes that it has ordered itself, some of which are still
//! in flight. That is sound only if all of those take effect and nobody else's come in between. So a sequencer starts
//! by committing an `Open`, refuses every snapshot from before it, and names in each batch the one that must precede
//! it. A batch with the wrong predecessor applies as nothing, and its sequencer starts again.
//!
//! **Exactly once.** An attempt is sent to a sequencer once. If the verdict is lost, its node asks the leader to
//! resolve it. The sequencer bars the attempt, waits until a later batch of its own has applied (which proves that it
//! was not fenced, and that the attempt cannot be in flight), and then looks for the attempt among the receipts.

mod ahead;
mod amendment;
mod applier;
mod clock;
mod desk;
mod leader;
mod map;
mod marks;
mod order;
mod receipts;
mod sequencer;
mod tenure;

pub use amendment::{decode_amendments, encode_amendment};
pub use applier::{Applier, Preview, Progress, Synced};
pub use clock::{ClockAgreement, ClockReading};
pub use desk::{Desk, Placed, Turn};
pub use dunlin_proto::log::AttemptId;
pub use leader::{Leader, Outcome};
pub use map::Placement;
pub use marks::{WriteMarks, outline};
pub use receipts::is_receipt;
pub use sequencer::Sequencer;
