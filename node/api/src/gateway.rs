//! The first thing that a node does with a request: answer it here, or pass it to whoever can.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderValue, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_proto::map::{ClusterMap, Destination, Directory};
use dunlin_tls::{Dialer, Tls};
use dunlin_v10::Origin;
use parking_lot::Mutex;

use crate::floors::Floors;
use crate::graphql::Endpoint;
use crate::headers::{self, ANSWERED_BY, CLUSTER, HOPS, SNAPSHOT_FLOOR};
use crate::pool::Address;
use crate::region::{self, LocalGroup, Region, Route};
use crate::relay::{self, Affinity, Relay};
use crate::rerun::Reruns;
use crate::response::Refusal;
use crate::routes::Api;
use crate::server::Handler;
use crate::upstream::Upstreams;
use crate::{admin, control};

/// A request needs one hop to its region group and one to its cluster. More means that maps disagree.
const MAX_HOPS: u8 = 2;

pub(crate) struct Gateway {
    api: Arc<Api>,
    routes: Arc<Reruns>,
    /// The node's place, and what the secrets of its own cluster say.
    region: Option<(Region, Origin)>,
    cluster: Option<HeaderValue>,
    /// To the processes of its own region group.
    relay: Relay,
    /// To the endpoints of other groups, and whom it trusts there.
    abroad: (Relay, Dialer),
    /// One for each part of the map's directory that has had a request, under the words for one of its servers.
    destinations: Mutex<HashMap<String, Arc<Upstreams>>>,
}

impl Handler for Gateway {
    type Connection = Affinity;

    async fn handle(&self, connection: &Affinity, request: Request<Bytes>) -> Response {
        match relay::decline(request.headers(), || self.api.node.is_ready()) {
            Some(response) => response,
            None => match Endpoint::of_client(&request) {
                Some(endpoint) => endpoint.present(self.dispatch(connection, request).await.into_response()),
                None => self.dispatch(connection, request).await.into_response(),
            },
        }
    }
}

impl Gateway {
    pub(crate) fn new(api: Arc<Api>, router: Router, tls: Option<&Tls>) -> Self {
        let region = api.region.as_ref().map(|region| (region.clone(), region.origin()));
        let cluster = HeaderValue::try_from(&api.cluster).ok();
        let (relay, dialer) = (Relay::new(Dialer::for_nodes(tls)), Dialer::for_groups(tls));
        let abroad = (Relay::new(dialer.clone()), dialer);
        let routes = Reruns::start(api.clone(), router);
        Self { api, routes, region, cluster, relay, abroad, destinations: Mutex::default() }
    }

    async fn dispatch(&self, connection: &Affinity, request: Request<Bytes>) -> Result<Response, Refusal> {
        let path = request.uri().path();
        if control::is_for_coordinator(path) {
            return Box::pin(self.ask_coordinator(connection, request)).await;
        }
        let is_for_this_node = path == "/ping" || path.starts_with("/admin/");
        let secret = headers::secret(request.headers()).filter(|_| !is_for_this_node);
        let (Some((region, own)), Some(secret)) = (&self.region, secret) else {
            return Ok(self.answer(request).await);
        };
        if Origin::of(&secret) == Some(*own) {
            return Ok(self.answer(request).await);
        }
        // Boxed, so that the state of a relay is not moved about with every request that needs none.
        Box::pin(self.route(connection, request, region, *own, &secret)).await
    }

    async fn route(
        &self,
        connection: &Affinity,
        request: Request<Bytes>,
        region: &Region,
        own: Origin,
        secret: &str,
    ) -> Result<Response, Refusal> {
        let map = self.api.node.map();
        match region::route(own, directory(map.as_deref())?, &self.api.root_secret, secret, request.headers())? {
            Route::Group(group) if region.forwards_to_other_groups => self.ask_group(connection, request, group).await,
            Route::Group(group) => Err(self.wrong_group(group)),
            Route::Clusters(clusters) => {
                let (last, earlier) = clusters.split_last().ok_or_else(Refusal::unauthorized)?;
                for cluster in earlier {
                    // A request whose secret was refused has done nothing, so it can be sent again.
                    let response = self.ask_cluster(connection, request.clone(), region, cluster).await?;
                    if response.status() != StatusCode::UNAUTHORIZED {
                        return Ok(response);
                    }
                }
                self.ask_cluster(connection, request, region, last).await
            }
        }
    }

    async fn answer(&self, mut request: Request<Bytes>) -> Response {
        let floor = Floors::carried(request.headers()).find(|(cluster, _)| *cluster == self.api.cluster);
        if let Some((_, micros)) = floor {
            request.headers_mut().insert(SNAPSHOT_FLOOR, micros.into());
        }
        let mut response = self.routes.serve(request).await;
        response.headers_mut().extend(self.cluster.clone().map(|cluster| (ANSWERED_BY, cluster)));
        response
    }

    async fn ask_cluster(
        &self,
        connection: &Affinity,
        mut request: Request<Bytes>,
        region: &Region,
        cluster: &Destination,
    ) -> Result<Response, Refusal> {
        if cluster.name == region.cluster {
            return Ok(self.answer(request).await);
        }
        request.headers_mut().insert(CLUSTER, HeaderValue::try_from(&cluster.name).map_err(|_| Refusal::internal())?);
        self.pass_on(&self.relay, connection, request, format!("node of {}", cluster.name), &cluster.urls).await
    }

    async fn ask_group(
        &self,
        connection: &Affinity,
        request: Request<Bytes>,
        group: &Destination,
    ) -> Result<Response, Refusal> {
        let local = self.api.node.local_groups();
        // A fleet on one machine never sends anything to the endpoints that its topology names.
        let url = if local.is_empty() { group.urls.first() } else { local_url(&local, group) };
        let (relay, dialer) = &self.abroad;
        let is_usable = |url: &&String| Address::parse(url).is_some_and(|address| address.suits(dialer));
        let url = url.filter(is_usable).ok_or_else(|| self.wrong_group(group))?;
        self.pass_on(relay, connection, request, format!("endpoint of {}", group.name), std::slice::from_ref(url)).await
    }

    fn wrong_group(&self, group: &Destination) -> Refusal {
        region::wrong_group(group, local_url(&self.api.node.local_groups(), group).map(String::as_str))
    }

    async fn ask_coordinator(&self, connection: &Affinity, request: Request<Bytes>) -> Result<Response, Refusal> {
        admin::require_root(&self.api.root_secret, request.headers())?;
        let Some((region, _)) = &self.region else {
            return Err(Refusal::invalid_request("This server runs from no topology, so it has no coordinator."));
        };
        let map = self.api.node.map();
        if let Some(name) = control::group_of_status(request.uri()).filter(|name| *name != region.group) {
            let group = directory(map.as_deref())?.groups.iter().find(|group| group.name == name);
            let group = group.ok_or_else(|| Refusal::invalid_request("No region group has that name."))?;
            // The request holds the root secret, which another group need not share. Those of `cluster up` do.
            if !region.forwards_to_other_groups && self.api.node.local_groups().is_empty() {
                let endpoint = group.urls.first().map_or("its endpoint", String::as_str);
                return Err(Refusal::refused(format!(
                    "For the status of the region group {name}, ask {endpoint}, or set routing.forward_to_other_groups."
                )));
            }
            let unreachable = |_| Refusal::unavailable(format!("This node cannot reach the region group {name}."));
            return self.ask_group(connection, request, group).await.map_err(unreachable);
        }
        self.pass_on(
            &self.relay,
            connection,
            request,
            "coordinator".to_owned(),
            &directory(map.as_deref())?.coordinators,
        )
        .await
    }

    async fn pass_on(
        &self,
        relay: &Relay,
        connection: &Affinity,
        mut request: Request<Bytes>,
        kind: String,
        urls: &[String],
    ) -> Result<Response, Refusal> {
        let hops = headers::read(request.headers(), HOPS.as_str(), headers::number::<u8>)?.unwrap_or(0);
        if hops >= MAX_HOPS {
            return Err(Refusal::unavailable("Nodes disagree on where this request belongs; it was not carried out."));
        }
        request.headers_mut().insert(HOPS, u16::from(hops + 1).into());
        let servers = self.destinations.lock().entry(kind.clone()).or_default().clone();
        servers.set(urls);
        servers.probe(&relay.pool);
        relay.forward(connection, request, &servers, &kind).await
    }
}

fn local_url<'a>(local: &'a [LocalGroup], group: &Destination) -> Option<&'a String> {
    local.iter().find(|local| local.name == group.name).map(|local| &local.url)
}

pub(crate) fn directory(map: Option<&ClusterMap>) -> Result<&Directory, Refusal> {
    let directory = map.and_then(|map| map.directory.as_ref()).filter(|directory| !directory.clusters.is_empty());
    directory.ok_or_else(|| Refusal::unavailable("This node has yet to join its cluster; try another."))
}
