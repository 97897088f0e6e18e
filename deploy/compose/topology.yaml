# The fleet of compose.yaml. Each replica's host is the name of its service.
region_groups:
  us:
    cluster-1:
      replica-1: &first { provider: docker, zone: a, cidr: 10.1.0.0/16, machine: local, nodes: [0], host: "{replica}" }
      replica-2: { <<: *first, zone: b, cidr: 10.2.0.0/16 }
      replica-3: { <<: *first, zone: c, cidr: 10.3.0.0/16 }
