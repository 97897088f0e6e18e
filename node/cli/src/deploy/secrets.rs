//! `dunlin deploy secrets`, which can be run, and interrupted, any number of times.
//!
//! The shared secret and the authority are made once and never changed: a namespace that lacks the shared secret gets
//! a copy from one that has it. Certificates are issued anew at each run, which renews them and adds new nodes' names.

use std::time::{Duration, SystemTime};

use dunlin_algorithms::base64;
use dunlin_api::{Answer, Client};
use dunlin_manifests::{AUTHORITY_SECRET, CLUSTER_SECRET_KEY, Certificate, ROOT_SECRET_KEY, SHARED_SECRET, SecretPlan};
use dunlin_tls::{Authority, Dialer};
use serde_json::{Value, json};

use super::SecretsOptions;
use crate::directory::{Directory, random_secret};
use crate::problem::{Problem, Result, refuse};
use crate::topology::Source;
use crate::{print, server};

const CERTIFICATE_LIFE: Duration = Duration::from_hours(90 * 24);

/// Marks the secrets that this command made.
const MANAGER_LABEL: &str = "app.kubernetes.io/managed-by";
const MANAGER: &str = "dunlin";

const TLS_TYPE: &str = "kubernetes.io/tls";

struct Kubernetes(Client);

pub fn provide(options: &SecretsOptions) -> Result<()> {
    let topology = Source::load(&options.topology)?.topology;
    if let Some(replica) = topology.replicas().find(|replica| replica.host.is_none()) {
        refuse!("the replica {} has no host; pass the topology.yaml that `deploy render` wrote", replica.full_name);
    }
    let credentials = Directory(options.credentials.clone());
    let Some(token) = credentials.read("token")? else {
        refuse!("there is no token in {}; name a service account's directory", options.credentials.display());
    };
    let dialer = Dialer::trusting(&credentials.path("ca.crt")).map_err(Problem::new)?;
    let kubernetes = Kubernetes(Client::dialing(&options.api, &token, dialer).map_err(Problem::new)?);
    let plan = SecretPlan::of(&topology, &options.cluster_domain);
    server::runtime("client", 1)?.block_on(async {
        kubernetes.share_secrets(&plan.namespaces).await?;
        kubernetes.issue_certificates(&plan).await
    })
}

impl Kubernetes {
    async fn share_secrets(&self, namespaces: &[String]) -> Result<()> {
        let (mut known, mut lacking) = (None, Vec::new());
        for namespace in namespaces {
            match self.read(namespace, SHARED_SECRET).await? {
                Some(secret) => known = known.or_else(|| Some(secret["data"].clone())),
                None => lacking.push(namespace),
            }
        }
        let data = known
            .unwrap_or_else(|| data(&[(ROOT_SECRET_KEY, &random_secret()), (CLUSTER_SECRET_KEY, &random_secret())]));
        for namespace in lacking {
            self.create(namespace, secret(SHARED_SECRET, "Opaque", data.clone())).await?;
        }
        Ok(())
    }

    async fn issue_certificates(&self, plan: &SecretPlan) -> Result<()> {
        let mut present = Vec::new();
        for Certificate { namespace, name, .. } in &plan.certificates {
            let secret = self.read(namespace, name).await?;
            if secret.as_ref().is_some_and(|secret| secret["metadata"]["labels"][MANAGER_LABEL] != MANAGER) {
                refuse!(
                    "someone else made the secret {namespace}/{name}; render the manifests with --external-secrets"
                );
            }
            present.push(secret);
        }
        let (authority, trusted) = self.authority(&plan.home, present.iter().any(Option::is_some)).await?;
        for (Certificate { namespace, name, replica, hosts }, present) in plan.certificates.iter().zip(present) {
            let issued = authority.issue(replica, hosts, SystemTime::now() + CERTIFICATE_LIFE).map_err(Problem::new)?;
            let data = data(&[("tls.crt", &issued.certificate), ("tls.key", &issued.key), ("ca.crt", &trusted)]);
            let Some(mut secret) = present else {
                self.create(namespace, secret(name, TLS_TYPE, data)).await?;
                continue;
            };
            secret["data"] = data;
            self.call("PUT", &format!("{}/{name}", path(namespace)), &secret).await?;
            print(format_args!("Renewed {namespace}/{name}"))?;
        }
        Ok(())
    }

    /// The authority and its certificate. A new one would cut off the nodes that trust a lost one.
    async fn authority(&self, namespace: &str, has_issued: bool) -> Result<(Authority, String)> {
        let (certificate, key) = match self.read(namespace, AUTHORITY_SECRET).await? {
            Some(secret) => (field(&secret, "tls.crt"), field(&secret, "tls.key")),
            None if has_issued => refuse!(
                "the secret {namespace}/{AUTHORITY_SECRET} is gone; restore it, or delete every replica's certificate"
            ),
            None => {
                let made = Authority::create().map_err(Problem::new)?;
                let data = data(&[("tls.crt", &made.certificate), ("tls.key", &made.key)]);
                self.create(namespace, secret(AUTHORITY_SECRET, TLS_TYPE, data)).await?;
                (made.certificate, made.key)
            }
        };
        Ok((Authority::open(&key).map_err(Problem::new)?, certificate))
    }

    async fn read(&self, namespace: &str, name: &str) -> Result<Option<Value>> {
        self.call("GET", &format!("{}/{name}", path(namespace)), &Value::Null).await
    }

    /// Of two runs that race, the loser fails here, and its next attempt finds what the winner made.
    async fn create(&self, namespace: &str, secret: Value) -> Result<()> {
        self.call("POST", &path(namespace), &secret).await?;
        print(format_args!("Created {namespace}/{}", secret["metadata"]["name"].as_str().unwrap_or_default()))
    }

    /// The reply's body, or `None` if there is nothing to `GET`.
    async fn call(&self, method: &str, path: &str, body: &Value) -> Result<Option<Value>> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let reply = self.0.request(method, path, &[("content-type", "application/json".into())], body.into()).await;
        match reply.map_err(Problem::new)?.json().await.map_err(Problem::new)? {
            Answer { status: 200..300, body } => Ok(Some(body)),
            Answer { status: 404, .. } if method == "GET" => Ok(None),
            Answer { status, body } => {
                refuse!("Kubernetes answered {method} {path} with {status}: {}", body["message"])
            }
        }
    }
}

fn path(namespace: &str) -> String {
    format!("/api/v1/namespaces/{namespace}/secrets")
}

fn secret(name: &str, kind: &str, data: Value) -> Value {
    let metadata = json!({ "name": name, "labels": { MANAGER_LABEL: MANAGER } });
    json!({ "apiVersion": "v1", "kind": "Secret", "metadata": metadata, "type": kind, "data": data })
}

fn data(files: &[(&str, &str)]) -> Value {
    files.iter().map(|&(key, text)| (key, base64::encode(text.as_bytes()))).collect()
}

fn field(secret: &Value, key: &str) -> String {
    String::from_utf8_lossy(&secret["data"][key].as_str().and_then(base64::decode).unwrap_or_default()).into_owned()
}
