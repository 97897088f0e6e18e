//! One kustomize directory.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Value, json};

use crate::names::NAME_LABEL;
use crate::yaml;

const KUSTOMIZATION: &str = "kustomization.yaml";
const RESOURCES: &str = "resources.yaml";

pub(crate) struct Stack {
    path: String,
    namespace: String,
    resources: Vec<Value>,
    config_maps: Vec<Value>,
    files: Vec<(String, String)>,
}

/// Whether a pod restarts when the files that it mounts change.
#[derive(PartialEq)]
pub(crate) enum OnChange {
    Restart,
    CarryOn,
}

impl Stack {
    pub fn new(layer: &str, name: &str, namespace: String) -> Self {
        let (resources, config_maps, files) = Default::default();
        Self { path: format!("{layer}/{name}"), namespace, resources, config_maps, files }
    }

    /// Adds a resource to the stack's namespace. `body` holds its fields, and may add to its metadata or override it.
    pub fn add(&mut self, api_version: &str, kind: &str, name: &str, body: Value) {
        let mut metadata = json!({ "name": name });
        if kind != "Namespace" {
            metadata["namespace"] = self.namespace.as_str().into();
        }
        metadata["labels"] = json!({ NAME_LABEL: "dunlin" });
        let mut resource = json!({ "apiVersion": api_version, "kind": kind, "metadata": metadata });
        merge(&mut resource, body);
        self.resources.push(resource);
    }

    /// Adds the stack's namespace itself, in which Kubernetes then admits only unprivileged pods.
    pub fn add_namespace(&mut self, mut labels: Value) {
        labels["pod-security.kubernetes.io/enforce"] = "restricted".into();
        self.add("v1", "Namespace", &self.namespace.clone(), json!({ "metadata": { "labels": labels } }));
    }

    pub fn add_config_map(&mut self, name: &str, files: Vec<(&str, String)>, on_change: OnChange) {
        let names: Vec<_> = files.iter().map(|(name, _)| *name).collect();
        let mut generator = json!({ "name": name, "namespace": self.namespace, "files": names });
        if on_change == OnChange::CarryOn {
            generator["options"] = json!({ "disableNameSuffixHash": true });
        }
        self.config_maps.push(generator);
        self.files.extend(files.into_iter().map(|(name, text)| (name.to_owned(), text)));
    }

    /// The files of `stacks`, and the kustomization that joins them.
    pub fn files_of_all(stacks: Vec<Self>) -> Result<BTreeMap<String, String>, String> {
        check_distinct(&stacks)?;
        let paths: Vec<_> = stacks.iter().map(|stack| stack.path.as_str()).collect();
        let mut files = BTreeMap::from([(KUSTOMIZATION.to_owned(), yaml::document(&kustomization(&paths)))]);
        for Self { path, resources, config_maps, files: own, .. } in stacks {
            let mut listing = kustomization(&[RESOURCES]);
            if !config_maps.is_empty() {
                listing["configMapGenerator"] = config_maps.into();
            }
            let resources = resources.iter().map(yaml::document).collect::<Vec<_>>().join("---\n");
            let fixed = [(KUSTOMIZATION.to_owned(), yaml::document(&listing)), (RESOURCES.to_owned(), resources)];
            files.extend(fixed.into_iter().chain(own).map(|(name, text)| (format!("{path}/{name}"), text)));
        }
        Ok(files)
    }
}

fn kustomization(resources: &[&str]) -> Value {
    json!({ "apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization", "resources": resources })
}

/// Adds the fields of `addition` to `base`, at every depth.
pub(crate) fn merge(base: &mut Value, addition: Value) {
    match addition {
        Value::Object(fields) if base.is_object() => {
            fields.into_iter().for_each(|(key, field)| merge(&mut base[key], field))
        }
        other => *base = other,
    }
}

/// Names are joined with hyphens, which they may also contain, so two can come out the same.
fn check_distinct(stacks: &[Stack]) -> Result<(), String> {
    let mut owners = HashMap::new();
    for stack in stacks {
        for resource in &stack.resources {
            let (kind, name) = (&resource["kind"], &resource["metadata"]["name"]);
            if let Some(other) = owners.insert((kind, &resource["metadata"]["namespace"], name), &stack.path) {
                return Err(format!("the stacks {other} and {} both need the name {name}; rename one", stack.path));
            }
        }
    }
    Ok(())
}
