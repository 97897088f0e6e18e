# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - account/prod.us.cluster-1
  - network/prod.us.cluster-1.replica-1
  - replica/prod.us.cluster-1.replica-1
  - network/prod.us.cluster-1.replica-2
  - replica/prod.us.cluster-1.replica-2
  - network/prod.us.cluster-1.replica-3
  - replica/prod.us.cluster-1.replica-3
  - account/prod.us.cluster-2
  - network/prod.us.cluster-2.replica-1
  - replica/prod.us.cluster-2.replica-1
  - network/prod.us.cluster-2.replica-2
  - replica/prod.us.cluster-2.replica-2
  - network/prod.us.cluster-2.replica-3
  - replica/prod.us.cluster-2.replica-3
  - proxy/prod.us
  - account/prod.eu.cluster-1
  - network/prod.eu.cluster-1.replica-1
  - replica/prod.eu.cluster-1.replica-1
  - network/prod.eu.cluster-1.replica-2
  - replica/prod.eu.cluster-1.replica-2
  - network/prod.eu.cluster-1.replica-3
  - replica/prod.eu.cluster-1.replica-3
  - proxy/prod.eu
  - secrets/prod
