# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
apiVersion: v1
kind: Service
metadata:
  name: replica-3
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dunlin
    dunlin/replica: replica-3
  ports:
    - name: https
      port: 8443
    - name: peer
      port: 7443
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: replica-3
  namespace: dunlin-prod-us-cluster-1
  labels:
    app.kubernetes.io/name: dunlin
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dunlin
      dunlin/replica: replica-3
  policyTypes:
    - Ingress
  ingress:
    - ports:
        - port: 8443
    - from:
        - namespaceSelector:
            matchLabels:
              dunlin/environment: prod
              dunlin/group: us
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dunlin
        - ipBlock:
            cidr: "10.1.0.0/16"
        - ipBlock:
            cidr: "10.2.0.0/16"
        - ipBlock:
            cidr: "10.3.0.0/16"
      ports:
        - port: 7443
        - port: 7444
        - port: 8444
    - from:
        - namespaceSelector:
            matchLabels:
              dunlin/monitoring: "true"
      ports:
        - port: 9443
        - port: 9444
