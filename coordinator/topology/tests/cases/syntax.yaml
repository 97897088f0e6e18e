region_groups:
  us:
    cluster-1:
      replica-1:
        nodes: [0, 1
        zone: a
