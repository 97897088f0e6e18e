//! `dunlin database create`.

use dunlin_api::{Operation, Surroundings};
use serde_json::json;

use super::group::read;
use super::target::Target;
use crate::arguments::DatabaseOptions;
use crate::databases::{CREATE, Created, explain};
use crate::problem::{Problem, Result, refuse};
use crate::{print, server, tell};

pub fn create_database(options: &DatabaseOptions) -> Result<()> {
    let Target { client, .. } = Target::find(&options.target)?;
    let DatabaseOptions { name, cluster, .. } = options;
    server::runtime("client", 1)?.block_on(async {
        let surroundings: Surroundings = read(client.directory().await.map_err(Problem::new)?)?;
        match (surroundings.group, cluster) {
            (Some(group), _) => {
                let operation = Operation::CreateDatabase { name: name.clone(), cluster: cluster.clone() };
                let Created { cluster, secret } = read(client.control(&operation).await.map_err(Problem::new)?)?;
                tell(format_args!("Created {name} on {cluster} of {group}."));
                print(secret)
            }
            (None, Some(_)) => refuse!("this server runs from no topology, so it has one cluster; leave out --cluster"),
            (None, None) => {
                let answer = client.query_with(CREATE, json!({ "name": name }), &[]).await.map_err(Problem::new)?;
                answer.body["data"].as_str().map_or_else(|| Err(Problem::new(explain(&answer))), print)
            }
        }
    })
}
