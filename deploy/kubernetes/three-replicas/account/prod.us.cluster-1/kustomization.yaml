# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - resources.yaml
configMapGenerator:
  - name: topology
    namespace: dunlin-prod-us-cluster-1
    files:
      - topology.yaml
    options:
      disableNameSuffixHash: true
