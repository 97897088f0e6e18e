# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - resources.yaml
configMapGenerator:
  - name: replica-2-settings
    namespace: dunlin-prod-eu-cluster-1
    files:
      - node.toml
      - coordinator.toml
