environment: test
---
region_groups:
