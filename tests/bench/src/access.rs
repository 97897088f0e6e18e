//! What a token and a predicate cost: the same read by an admin key, and by the documents' owner.

use std::path::Path;
use std::time::Duration;

use dunlin_harness::{Client, Result, Server, Settings};
use futures_util::future::try_join_all;
use serde_json::json;

use crate::fql::FqlSession;
use crate::items::{FEW, Items};
use crate::ledger::Operation;
use crate::load::{self, Rounds};

/// The two secrets take turns, so that a change in the machine's load falls on both.
const TURN: Duration = Duration::from_secs(1);

const SECRETS: &str = r#"
Role.create({
  name: "owner",
  membership: { resource: "User" },
  privileges: { resource: "Item", actions: { read: "item => item.owner == Query.identity()" } }
})
let user = User.create({})
Item.all().forEach(item => item.update({ owner: user }))
[Key.create({ role: "admin" }).secret, Token.create({ document: user }).secret]"#;

#[derive(clap::Args)]
pub struct Options {
    /// How many seconds each secret is measured for.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=600))]
    turns: u32,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, settings).await?;
    let (items, mut root) = (Items::create(&[server.url()], FEW).await?, Client::new(server.url()));
    root.query("Collection.create({ name: 'User' })", json!({})).await?.success()?;
    let secrets: [String; 2] = serde_json::from_value(root.query(SECRETS, json!({})).await?.data()?)?;
    let read = async |session: &mut FqlSession| items.ledger.run(session, Operation::Read).await;

    println!("| Connections | Admin key, reads per second | Token and predicate | Share |\n|--:|--:|--:|--:|");
    for connections in [1, 32] {
        let connect =
            async |secret: &str| try_join_all((0..connections).map(|_| FqlSession::open(server.url(), secret))).await;
        let mut sessions = [connect(&secrets[0]).await?, connect(&secrets[1]).await?];
        load::warm_up(&mut sessions[1], &read).await?;
        let mut rounds = [Rounds::default(), Rounds::default()];
        for _ in 0..options.turns {
            for (rounds, sessions) in rounds.iter_mut().zip(&mut sessions) {
                rounds.run(sessions, TURN, &read).await?;
            }
        }
        let [admin, token] = rounds.map(|rounds| rounds.rate());
        println!("| {connections} | {admin:.0} | {token:.0} | {:.0}% |", 100.0 * token / admin);
    }
    Ok(())
}
