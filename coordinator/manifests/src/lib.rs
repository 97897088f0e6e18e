//! Kubernetes manifests for a topology.
