region_groups:
  us:
    replica-1:
      provider: aws
      query_nodes: [0]
