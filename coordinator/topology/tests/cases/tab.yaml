region_groups:
	us:
