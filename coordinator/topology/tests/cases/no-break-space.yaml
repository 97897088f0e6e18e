region_groups:
  us:
