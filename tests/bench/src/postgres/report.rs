//! The tables: every trial as it ends, and then each system's best side by side.

use super::{System, Trial, Workload};
use crate::load::Figures;
use crate::samples::{megabytes, microseconds, milliseconds};

/// The systems' best at one workload.
pub struct Comparison {
    pub name: String,
    /// Whether it is judged by its median latency, and not by its rate.
    pub is_latency: bool,
    pub dunlin: Figures,
    pub peer: Figures,
}

pub fn print_heading() {
    println!(
        "| System | Workload | Connected to | Clients | Per second | p50, ms | p99, ms | Servers' CPU, µs each \
         | Clients' CPU, µs each | Memory, MB |\n|---|---|---|--:|--:|--:|--:|--:|--:|--:|"
    );
}

pub fn print_trial(Trial { system, workload, arrangement, clients, figures }: &Trial) {
    let (system, workload, rate, costs) = (system.name(), workload.name(), figures.rate, costs(figures).join(" | "));
    println!("| {system} | {workload} | {arrangement} | {clients} | {rate:.0} | {costs} |");
}

fn costs(figures: &Figures) -> [String; 5] {
    let [median, tail] = [figures.median, figures.tail].map(milliseconds);
    [median, tail, microseconds(figures.server_cpu), microseconds(figures.own_cpu), megabytes(figures.memory)]
}

/// One for each workload that both systems ran, except that each place of Dunlin's lone client has its own.
pub fn compare(trials: &[Trial], workloads: &[Workload]) -> Vec<Comparison> {
    let of = |system, workload| trials.iter().filter(move |trial| (trial.system, trial.workload) == (system, workload));
    let best = |system, workload| of(system, workload).max_by(|a, b| a.figures.rate.total_cmp(&b.figures.rate));
    let mut comparisons = Vec::new();
    for &workload in workloads {
        let Some(peer) = best(System::Postgres, workload) else { continue };
        let (is_latency, name) = (workload == Workload::Latency, workload.name());
        let comparison =
            |name, trial: &Trial| Comparison { name, is_latency, dunlin: trial.figures, peer: peer.figures };
        if is_latency {
            let placed = |trial: &Trial| comparison(format!("{name}, at {}", trial.arrangement), trial);
            comparisons.extend(of(System::Dunlin, workload).map(placed));
        } else {
            comparisons.extend(best(System::Dunlin, workload).map(|trial| comparison(name.to_owned(), trial)));
        }
    }
    comparisons.sort_by_key(|comparison| comparison.is_latency);
    comparisons
}

pub fn print_comparisons(comparisons: &[Comparison]) {
    if comparisons.is_empty() {
        return;
    }
    println!("\nEach system's best. Pairs are Dunlin's figure and then PostgreSQL's.\n");
    println!(
        "| Workload | Dunlin | PostgreSQL | Ratio | p50, ms | p99, ms | Servers' CPU, µs each | Clients' CPU, µs each \
         | Memory, MB |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|"
    );
    for comparison in comparisons {
        let pairs = costs(&comparison.dunlin).into_iter().zip(costs(&comparison.peer));
        let pairs: Vec<_> = pairs.map(|(dunlin, peer)| format!("{dunlin} / {peer}")).collect();
        let (name, labels) = (&comparison.name, comparison.labels().join(" | "));
        println!("| {name} | {labels} | {:.2}× | {} |", comparison.ratio(), pairs.join(" | "));
    }
}

impl Comparison {
    /// What Dunlin and PostgreSQL are judged by.
    pub fn scores(&self) -> [f64; 2] {
        [self.dunlin, self.peer].map(|it| if self.is_latency { it.median.as_secs_f64() * 1000.0 } else { it.rate })
    }

    /// The scores with their unit.
    pub fn labels(&self) -> [String; 2] {
        self.scores().map(|score| if self.is_latency { format!("{score:.2} ms") } else { format!("{score:.0}/s") })
    }

    pub fn ratio(&self) -> f64 {
        let [dunlin, peer] = self.scores();
        dunlin / peer
    }
}
