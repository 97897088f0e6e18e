region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0] }
      replica-2: { provider: aws, zone: b, cidr: 10.1.128.0/24, machine: m5d.large, nodes: [0] }
      replica-3: { provider: aws, zone: c, cidr: 10.2.3.4/16, machine: m5d.large, nodes: [0] }
      replica-4: { provider: aws, zone: d, cidr: 10.4.0.0, machine: m5d.large, nodes: [0] }
      replica-5: { provider: aws, zone: e, cidr: "fd00::/64", machine: m5d.large, nodes: [0] }
  eu:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.0.0.0/8, machine: m5d.large, nodes: [0] }
