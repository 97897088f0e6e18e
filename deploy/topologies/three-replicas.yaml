# One cluster that survives the loss of any one replica. `dunlin cluster up` runs it by default.
region_groups:
  us:
    cluster-1:
      replica-1:
        provider: aws
        zone: us-east-2a
        cidr: 10.1.0.0/16
        machine: m5d.large
        nodes: [0]
      replica-2:
        provider: aws
        zone: us-west-2a
        cidr: 10.2.0.0/16
        machine: m5d.large
        nodes: [0]
      replica-3:
        provider: gcp
        zone: us-east4-a
        cidr: 10.3.0.0/16
        machine: n2-standard-2
        nodes: [0]
