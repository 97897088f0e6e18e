# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: v1
kind: Namespace
metadata:
  name: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
    dunlin/environment: prod
    dunlin/group: us
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: dunlin
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
automountServiceAccountToken: false
secrets:
  - name: dunlin
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: data
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: dunlin
      app.kubernetes.io/component: data
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: query
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: dunlin
      app.kubernetes.io/component: query
