region_groups:
  us:
    cluster-1:
      replica-1:
        ...
