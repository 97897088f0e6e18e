environment: Prod
region_groups:
  us:
    cluster-1:
      replica-1: { provider: aws, zone: a, cidr: 10.1.0.0/16, machine: m5d.large, nodes: [0] }
      replica-1: { provider: aws, zone: b, cidr: 10.2.0.0/16, machine: m5d.large, nodes: [0] }
      replica.3: { provider: aws, zone: c, cidr: 10.3.0.0/16, machine: m5d.large, nodes: [0] }
      replica-4: { provider: ~, zone: us east, cidr: 10.4.0.0/16, machine: m5d.large, nodes: [0] }
  eu:
  asia: [cluster-1]
