# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.
environment: prod
region_groups:
  us:
    cluster-1:
      replica-1:
        provider: aws
        zone: us-east-2a
        cidr: "10.1.0.0/16"
        machine: m5d.large
        nodes: [0]
        query_nodes: []
        host: "replica-1-node-{node}-0.replica-1.dunlin-prod-us-cluster-1.svc.cluster.local"
      replica-2:
        provider: aws
        zone: us-west-2a
        cidr: "10.2.0.0/16"
        machine: m5d.large
        nodes: [0]
        query_nodes: []
        host: "replica-2-node-{node}-0.replica-2.dunlin-prod-us-cluster-1.svc.cluster.local"
      replica-3:
        provider: gcp
        zone: us-east4-a
        cidr: "10.3.0.0/16"
        machine: n2-standard-2
        nodes: [0]
        query_nodes: []
        host: "replica-3-node-{node}-0.replica-3.dunlin-prod-us-cluster-1.svc.cluster.local"
