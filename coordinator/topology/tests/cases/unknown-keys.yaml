enviroment: test
region_groups:
  us:
    cluster-1:
      replica-1:
        Provider: aws
        zoen: us-east-2a
        cidr: 10.1.0.0/16
        machine: m5d.large
        node: [0]
        query-nodes: [0]
        disks: 2
