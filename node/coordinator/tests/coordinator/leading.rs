//! The replica that a topology prefers to lead.

use dunlin_coordinator::GroupStatus;

use crate::client::Client;
use crate::fleet::{CLUSTER, Fleet, file};

const THREE: &str = "1=0 2=0 3=0";

fn voter(replica: u8) -> String {
    format!("{CLUSTER}.r{replica}.0")
}

fn leads(status: &GroupStatus, replica: u8) -> bool {
    status.clusters[0].leader == Some(voter(replica))
}

#[tokio::test]
async fn the_preferred_replica_takes_the_lead_and_takes_it_back_after_losing_its_disk() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let status = fleet.until("a leader", |status| status.clusters[0].leader.is_some()).await;
    let preferred = if leads(&status, 1) { 2 } else { 1 };
    let zone = format!("zone: z{preferred},");
    let preferring = String::from_utf8(file(THREE)).unwrap().replace(&zone, &format!("{zone} preferred_leader: true,"));
    fleet.coordinator().apply("test", preferring.as_bytes()).await.unwrap();
    let status = fleet.until("the preferred replica to lead", |status| leads(status, preferred)).await;
    assert!(status.to_string().contains(&format!("\n    r{preferred}: preferred leader\n")), "{status}");

    fleet.kill(&voter(preferred)).await;
    fleet.until("another to lead", |status| status.clusters[0].leader.is_some() && !leads(status, preferred)).await;
    fleet.wipe(&voter(preferred));
    fleet.revive(&voter(preferred)).await;
    fleet.until("the lead to return", |status| leads(status, preferred)).await;

    assert_eq!(fleet.change(THREE).await.clusters[0].preferred_replica, None);
    client.finish().await;
}
