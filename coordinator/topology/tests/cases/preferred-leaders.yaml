region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m, nodes: [0], preferred_leader: true }
      replica-2: { provider: aws, zone: b, cidr: 10.2.0.0/16, machine: m, nodes: [0], preferred_leader: true }
      replica-3: { provider: aws, zone: c, cidr: 10.3.0.0/16, machine: m, nodes: [0], preferred_leader: yes }
    cluster-2:
      preferred_leader: replica-1
      replica-1: { provider: aws, zone: a, cidr: 10.4.0.0/16, machine: m, nodes: [0] }
