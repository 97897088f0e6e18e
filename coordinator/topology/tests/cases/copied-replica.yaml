region_groups:
  us:
    cluster-1:
      replica-1: &first { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0] }
      replica-2: *first
