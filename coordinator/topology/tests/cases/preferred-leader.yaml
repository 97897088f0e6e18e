region_groups:
  us:
    cluster-1:
      replica-1: &first { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m, nodes: [0], preferred_leader: true }
      replica-2: { <<: *first, zone: b, cidr: 10.2.0.0/16, preferred_leader: false }
      replica-3: { provider: aws, zone: c, cidr: 10.3.0.0/16, machine: m, nodes: [0] }
    cluster-2:
      replica-1: { <<: *first, cidr: 10.4.0.0/16 }
