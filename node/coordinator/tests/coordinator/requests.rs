//! What operators ask, and what they are told.

use std::sync::Arc;

use dunlin_cluster::{LogSettings, TcpTransport};
use dunlin_coordinator::{
    Coordinator, CoordinatorConfig, CoordinatorError, CoordinatorSettings, GroupStatus, ShardSettings, members,
    processes,
};
use dunlin_host::SystemHost;
use dunlin_store::MemoryDisk;
use dunlin_topology::Topology;

use crate::client::Client;
use crate::fleet::{CLUSTER, Fleet, Ports, SHARDS, file};

#[tokio::test]
async fn a_plan_changes_nothing_and_every_member_answers() {
    let mut fleet = Fleet::start("1=0 2=0 3=0").await;
    let grown = file("1=0,q0 2=0 3=0");
    for coordinator in fleet.coordinators() {
        assert_eq!(
            coordinator.plan("a.yaml", &file("1=0 2=0 3=0")).await.unwrap().to_string(),
            "prod.us: nothing to change"
        );
        let plan = coordinator.plan("a.yaml", &grown).await.unwrap();
        assert_eq!(plan.to_string(), "prod.us:\n  1. Add prod.us.cluster-1.r1.q0");
        assert_eq!(coordinator.plan("a.yaml", &file("1=0")).await.unwrap().warnings.len(), 1);
        let invalid = coordinator.apply("a.yaml", b"region_group: {}").await.unwrap_err();
        assert!(matches!(invalid, CoordinatorError::Invalid(problem) if problem.starts_with("a.yaml:1: ")));
        let renamed = coordinator.apply("a.yaml", &[b"environment: stage\n", &grown[..]].concat()).await;
        assert!(matches!(renamed, Err(CoordinatorError::Refused(_))));
        assert_eq!(coordinator.progress().await.unwrap().to_string(), "revision 1 is complete");
    }

    for coordinator in fleet.coordinators() {
        assert_eq!(coordinator.apply("a.yaml", &grown).await, Ok(2));
        assert_eq!(
            coordinator.progress().await.unwrap().to_string(),
            "revision 2, last step: Add prod.us.cluster-1.r1.q0 (waiting for prod.us.cluster-1.r1.q0 to start)"
        );
        let desired = coordinator.desired().await.unwrap();
        assert_eq!((desired.file, desired.processes.len()), (grown.clone(), 7));
        assert!(desired.processes.iter().all(|process| !process.may_found));
    }

    let status = fleet.complete().await;
    assert_eq!(serde_json::from_str::<GroupStatus>(&serde_json::to_string(&status).unwrap()).unwrap(), status);
    let tree = status.to_string();
    let outline: Vec<_> = tree.lines().map(|line| line.split(':').next().unwrap()).collect();
    let expected =
        "prod.us|  cluster-1|    r1|      0|      q0|    r2|      0|    r3|      0|  coordinators|    r1|    r2|    r3";
    assert_eq!(outline.join("|"), expected);
    assert_eq!(tree.matches(": up, leader, lag ").count(), 2, "{tree}");
}

#[tokio::test]
async fn databases_go_to_the_emptiest_cluster_and_keep_it_from_being_removed() {
    let mut fleet = Fleet::start("1=0").await;
    let coordinator = fleet.coordinator();
    fleet.change("1=0 / 1=0,1").await;
    let directory = fleet.node(&format!("{CLUSTER}.r1.0")).map().unwrap().directory.clone().unwrap();
    assert_eq!(Vec::from_iter(directory.clusters.iter().map(|cluster| cluster.urls.len())), [1, 2]);

    for (name, home) in [("a", "cluster-1"), ("b", "cluster-2"), ("a", "cluster-1")] {
        assert_eq!(coordinator.place_database(name, None).await.unwrap(), home);
    }
    let client = Client::start(&fleet.nodes).await;
    fleet.until("the data to show", |status| status.clusters[0].shards > 2 && status.clusters[0].bytes > 0).await;
    assert_eq!(coordinator.place_database("c", None).await.unwrap(), "cluster-2");
    assert_eq!(coordinator.place_database("d", Some("cluster-1")).await.unwrap(), "cluster-1");
    assert!(matches!(coordinator.place_database("d", Some("cluster-2")).await, Err(CoordinatorError::Refused(_))));
    assert!(matches!(coordinator.place_database("e", Some("cluster-3")).await, Err(CoordinatorError::Invalid(_))));
    assert!(matches!(coordinator.place_database("", None).await, Err(CoordinatorError::Invalid(_))));

    let refusal = coordinator.apply("test", &file("1=0")).await.unwrap_err().to_string();
    assert!(refusal.contains(r#"still holds databases: "b" and "c"."#), "{refusal}");
    for name in ["b", "c", "never placed"] {
        coordinator.release_database(name).await.unwrap();
    }
    fleet.change("1=0").await;
    assert_eq!(fleet.names(), ["cluster-1.r1.0", "coordinators.r1"]);
    assert_eq!(Vec::from_iter(coordinator.databases().await.unwrap().into_keys()), ["a", "d"]);

    // The name of a cluster can be used again, even with the disk of one of its old nodes.
    assert_eq!(fleet.change("1=0 / 1=0").await.clusters[1].replicas[0].nodes.len(), 1);
    client.finish().await;

    // The group itself goes last, and only its coordinators are left to say so.
    let elsewhere = String::from_utf8(file("1=0")).unwrap().replace(" us:", " eu:").replace("10.1.", "10.9.");
    let both = [&file("1=0 / 1=0"), elsewhere.strip_prefix("region_groups:\n").unwrap().as_bytes()].concat();
    coordinator.apply("test", &both).await.unwrap();
    assert!(matches!(coordinator.apply("test", elsewhere.as_bytes()).await, Err(CoordinatorError::Refused(_))));
    for name in ["a", "d"] {
        coordinator.release_database(name).await.unwrap();
    }
    coordinator.apply("test", elsewhere.as_bytes()).await.unwrap();
    fleet.complete().await;
    assert_eq!(fleet.names(), ["coordinators.r1"]);
    assert!(coordinator.desired().await.unwrap().processes[0].is_leaving);
    assert!(matches!(coordinator.place_database("a", None).await, Err(CoordinatorError::Refused(_))));
}

#[tokio::test]
async fn bad_settings_say_how_to_cure_them() {
    let config = CoordinatorConfig {
        name: "prod.us.coordinators.r1".to_owned(),
        members: Vec::new(),
        may_found: true,
        topology: file("1=0"),
        secret: String::new(),
        log: LogSettings::default(),
        shards: SHARDS,
        settings: CoordinatorSettings::default(),
    };
    let cases = [
        (CoordinatorConfig { name: "prod.us.r1".to_owned(), ..config.clone() }, "is not a coordinator's name"),
        (CoordinatorConfig { shards: ShardSettings { max_bytes: 1, ..SHARDS }, ..config.clone() }, "shards.min_bytes"),
        (CoordinatorConfig { topology: b"[".to_vec(), ..config.clone() }, "topology:"),
        (config, "is not among the cluster's members"),
    ];
    for (config, expected) in cases {
        let (ports, disk) = (Arc::new(Ports::default()), Arc::new(MemoryDisk::default()));
        let started =
            Coordinator::start(config, ports, Arc::new(SystemHost), disk, Arc::new(TcpTransport::none())).await;
        assert!(matches!(started, Err(CoordinatorError::Invalid(problem)) if problem.contains(expected)), "{expected}");
    }
    let founders = processes(&Topology::three_replicas(), "us");
    assert!(members(&founders, CLUSTER, &Ports::default()).unwrap_err().to_string().contains("is unknown"));
}
