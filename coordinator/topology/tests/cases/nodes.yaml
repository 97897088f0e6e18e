region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0, 1, 0], query_nodes: [0, 2, 2] }
      replica-2: { provider: aws, zone: b, cidr: 10.2.0.0/16, machine: m5d.large, nodes: [], query_nodes: [0] }
      replica-3: { provider: aws, zone: c, cidr: 10.3.0.0/16, machine: m5d.large, nodes: 3 }
      replica-4: { provider: aws, zone: d, cidr: 10.4.0.0/16, machine: m5d.large, nodes: [-1, 010, 70000, one, [2]] }
      replica-5: { provider: aws, zone: e, cidr: 10.5.0.0/16, machine: m5d.large, query_nodes: [] }
