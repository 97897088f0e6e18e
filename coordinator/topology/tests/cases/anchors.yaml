---
environment: test
region_groups:
  no: # Norway, not a Boolean
    cluster-1:
      replica-1: &first
        provider: metal
        zone: oslo
        cidr: 10.1.0.0/16
        machine: "large"
        host: "{node}.{replica}.{cluster}.{group}.{environment}.example.com"
        nodes:
          - 0
          - 7
      replica-2: { <<: *first, zone: bergen, cidr: 10.2.0.0/16, query_nodes: [0] }
      replica-3:
        <<: *first
        zone: tromso
        cidr: 10.3.0.0/16
        host: 10.3.0.1{node}
