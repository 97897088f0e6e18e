//! Every workload under the nemesis, on one fleet after another, with one report for all.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use dunlin_harness::{Cluster, FIRST_CLUSTER, Result, Settings, Topology};

use crate::nemesis::{Harm, Length, Nemesis};
use crate::report::{Mark, Report};
use crate::run::{REGIONAL_CLUSTERS, Run, require};
use crate::workloads::{Kind, Load, Plan, Target, Verdict};
use crate::{SLOW_ELECTIONS, Subject};

/// Long enough that a failover on a busy machine shows as a delay, and an error means that something is wrong.
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

/// Short enough that history is collected throughout.
const HISTORY_GRACE: Duration = Duration::from_secs(20);

/// A node that is away for several seconds is behind the trimmed log, and shards split and move as the data grows.
const SETTINGS: [(&str, &str); 3] = [
    ("DUNLIN_LOG__RETAINED_ENTRIES", "1000"),
    ("DUNLIN_SHARDS__MAX_BYTES", "524288"),
    ("DUNLIN_SHARDS__MIN_BYTES", "16384"),
];

/// The same for a run that has less time and writes less.
const TOUR_SETTINGS: [(&str, &str); 3] = [
    ("DUNLIN_LOG__RETAINED_ENTRIES", "200"),
    ("DUNLIN_SHARDS__MAX_BYTES", "65536"),
    ("DUNLIN_SHARDS__MIN_BYTES", "8192"),
];

/// What unoptimized processes can carry on two cores.
const TOUR_PACE: u32 = 5;

#[derive(Args)]
pub struct Mixed {
    /// For how long faults strike. The fleets share it equally.
    #[arg(long, default_value_t = 5.0)]
    minutes: f64,
    /// Deals each kind of fault once to each fleet, however long that takes, with slow elections.
    #[arg(long, conflicts_with = "minutes")]
    tour: bool,
    /// Where to write the report. The processes' output goes beside it.
    #[arg(long, value_name = "FILE", default_value_os_t = default_report())]
    report: PathBuf,
    /// The topologies to run.
    #[arg(long, value_delimiter = ',', default_value = "sharded,two-groups")]
    fleets: Vec<Fleet>,
    /// The kinds of fault; all by default.
    #[arg(long, value_delimiter = ',')]
    faults: Vec<Harm>,
    /// The workloads; all by default.
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Kind>,
    /// Operations a second for each workload.
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(3..))]
    pace: u32,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Fleet {
    /// sharded.yaml, with clients on every node and on the endpoint
    Sharded,
    /// two-groups.yaml, with a database on each cluster and clients on the regional URLs
    TwoGroups,
}

/// What goes into the report.
#[derive(Default)]
struct Findings {
    marks: Vec<Mark>,
    verdicts: Vec<Verdict>,
    loads: Vec<(String, Load)>,
}

impl Mixed {
    /// The run that every change has to pass.
    pub fn tour() -> Self {
        let (report, fleets) = (default_report(), vec![Fleet::Sharded]);
        Self { minutes: 0.0, tour: true, report, fleets, faults: Vec::new(), workloads: Vec::new(), pace: TOUR_PACE }
    }

    pub async fn run(&self, subject: &Subject) -> Result<()> {
        let (seed, start, mut findings) = (subject.seed, Instant::now(), Findings::default());
        let share = Duration::try_from_secs_f64(self.minutes * 60.0 / self.fleets.len() as f64);
        let share = share.map_err(|_| "--minutes must be a number of minutes, zero or more")?;
        // Better to learn of a bad path now than after the run.
        fs::write(&self.report, "").map_err(|error| format!("cannot write {}: {error}", self.report.display()))?;
        for &fleet in &self.fleets {
            println!("mixed on {}, seed {seed}", fleet.name());
            let length = if self.tour { Length::Tour } else { Length::Time(share) };
            if let Err(error) = self.play(fleet, length, subject, start, &mut findings).await {
                eprintln!("{}: {error}", fleet.name());
                findings.verdicts.push(Verdict::new(fleet.name(), "the run broke off", vec![error.to_string()]));
            }
        }
        findings.write(&self.report, seed)?;
        println!("the report is {}", self.report.display());
        let failed = findings.verdicts.iter().filter(|verdict| !verdict.passed()).map(|verdict| &verdict.name[..]);
        let failed: Vec<_> = failed.collect();
        require!(failed.is_empty(), "with seed {seed}, these checks failed: {}", failed.join(", "));
        Ok(())
    }

    async fn play(
        &self,
        fleet: Fleet,
        length: Length,
        subject: &Subject,
        start: Instant,
        findings: &mut Findings,
    ) -> Result<()> {
        let grace = HISTORY_GRACE.as_millis().to_string();
        let own: &Settings<'_> = if self.tour { &[&TOUR_SETTINGS[..], &SLOW_ELECTIONS].concat() } else { &SETTINGS };
        let settings = subject.settings(&[own, &[("DUNLIN_LIMITS__HISTORY_GRACE_MS", &grace)]].concat());
        let cluster = Cluster::start_for_faults(&subject.dunlin, &fleet.topology(), &settings).await?;
        let mut run = Run::new(cluster, self.plan(fleet, subject, start))?;
        let mut nemesis = Nemesis::new(&mut run, fleet.topology(), &self.faults);

        let progress = async {
            self.open(fleet, &mut run).await?;
            nemesis.play(&mut run, length).await?;
            run.demand_coverage().await
        };
        let stuck = progress.await.err().map(|error| error.to_string());
        let summary = format!("{} faults, each of which the fleet has to get over", nemesis.marks.len());
        let progress = Verdict::new("progress", summary, stuck.into_iter().collect());
        run.announce(&progress);
        if !progress.passed() {
            run.announce_statuses().await;
        }
        // The audit of a fleet that is stuck takes long, and may be interrupted.
        let log = self.report.with_extension(format!("{}.log", fleet.name()));
        fs::copy(run.cluster.log(), &log)?;
        let verdicts = run.audit().await;

        let labelled = |name: &str| format!("{} {name}", fleet.name());
        findings.marks.append(&mut nemesis.marks);
        findings.loads.extend(run.branches.drain(..).map(|branch| (labelled(&branch.database.cluster), branch.load)));
        fs::copy(run.cluster.log(), &log)?;
        let name = |verdict: Verdict| Verdict { name: labelled(&verdict.name), ..verdict };
        findings.verdicts.push(name(progress));
        findings.verdicts.extend(verdicts?.into_iter().map(name));
        Ok(())
    }

    async fn open(&self, fleet: Fleet, run: &mut Run) -> Result<()> {
        match fleet {
            // A voter, a follower and a query node, each of another replica. Clients fire in volleys, and those of all
            // nine nodes at once would swamp unoptimized processes.
            Fleet::Sharded if self.tour => {
                let mut targets = vec![Target::Endpoint];
                for name in ["replica-1.0", "replica-2.1", "replica-3.q0"] {
                    targets.push(Target::Node(run.cluster.find(&format!("{FIRST_CLUSTER}.{name}"))?));
                }
                run.open(run.root_database(), targets).await
            }
            Fleet::Sharded => run.open_everywhere().await,
            Fleet::TwoGroups => {
                for (group, cluster) in REGIONAL_CLUSTERS {
                    let database = run.create_database(group, cluster).await?;
                    run.open(database, [Target::Endpoint]).await?;
                }
                Ok(())
            }
        }
    }

    fn plan(&self, fleet: Fleet, subject: &Subject, start: Instant) -> Plan {
        let mut kinds = if self.workloads.is_empty() { Kind::value_variants() } else { &self.workloads }.to_vec();
        // A backup needs the root secret, and the regional databases have keys of their own.
        kinds.retain(|kind| fleet == Fleet::Sharded || !matches!(kind, Kind::Backup));
        let branches = if fleet == Fleet::Sharded { 1 } else { REGIONAL_CLUSTERS.len() as u32 };
        Plan {
            kinds,
            url: String::new(),
            secret: String::new(),
            seed: subject.seed.wrapping_add(fleet as u64),
            start,
            pace: self.pace.div_ceil(branches),
            timeout: QUERY_TIMEOUT,
            history_grace: HISTORY_GRACE,
            dunlin: subject.dunlin.clone(),
        }
    }
}

impl Fleet {
    fn name(self) -> &'static str {
        match self {
            Self::Sharded => "sharded",
            Self::TwoGroups => "two-groups",
        }
    }

    fn topology(self) -> Topology {
        match self {
            Self::Sharded => Topology::sharded(),
            Self::TwoGroups => Topology::two_groups(),
        }
    }
}

impl Findings {
    fn write(&self, path: &Path, seed: u64) -> Result<()> {
        let facts = &[("Command", std::env::args().collect::<Vec<_>>().join(" "))];
        let loads = &self.loads.iter().map(|(label, load)| (&label[..], load)).collect::<Vec<_>>();
        let (marks, verdicts) = (&self.marks, &self.verdicts);
        Report { title: "Dunlin under random faults", seed, facts, marks, verdicts, loads }.write(path)
    }
}

/// Among the build's files, where it is in nobody's way.
fn default_report() -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name("chaos.html")
}
