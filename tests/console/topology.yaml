# The least that shows every part of the fleet page: a cluster that survives a loss, a second cluster, and a second group.
region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: us-east-2a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0] }
      replica-2: { provider: aws, zone: us-west-2a, cidr: 10.2.0.0/16, machine: m5d.large, nodes: [0] }
      replica-3: { provider: aws, zone: us-east-1a, cidr: 10.3.0.0/16, machine: m5d.large, nodes: [0] }
    cluster-2:
      replica-1: { provider: aws, zone: us-east-2b, cidr: 10.4.0.0/16, machine: m5d.large, nodes: [0] }
  eu:
    cluster-1:
      replica-1: { provider: aws, zone: eu-west-1a, cidr: 10.5.0.0/16, machine: m5d.large, nodes: [0] }
