# For `promtool test rules`. Cluster `well` is healthy and must raise nothing; cluster `ill` has every fault at once.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="dunlin", cluster="well"}', values: 1+0x400 }
      - { series: 'up{job="dunlin", cluster="ill"}', values: 0+0x400 }
      - { series: 'dunlin_has_leader{cluster="well"}', values: 1+0x400 }
      - { series: 'dunlin_has_leader{cluster="ill"}', values: 0+0x400 }
      - { series: 'dunlin_ready{cluster="well"}', values: 1+0x400 }
      - { series: 'dunlin_ready{cluster="ill"}', values: 0+0x400 }
      - { series: 'dunlin_start_time_seconds{cluster="well"}', values: 5+0x400 }
      - { series: 'dunlin_start_time_seconds{cluster="ill"}', values: 0+60x400 }
      - { series: 'dunlin_leader_changes_total{cluster="well"}', values: 2+0x400 }
      - { series: 'dunlin_leader_changes_total{cluster="ill"}', values: 0+1x400 }
      - { series: 'dunlin_apply_lag_seconds{cluster="well"}', values: 0.05+0x400 }
      - { series: 'dunlin_apply_lag_seconds{cluster="ill"}', values: 9+0x400 }
      - { series: 'dunlin_requests_total{cluster="well", api="v10", status="200"}', values: 0+6000x400 }
      - { series: 'dunlin_requests_total{cluster="ill", api="v10", status="200"}', values: 0+600x400 }
      - { series: 'dunlin_requests_total{cluster="well", api="v10", status="503"}', values: 0+6x400 }
      - { series: 'dunlin_requests_total{cluster="ill", api="v10", status="503"}', values: 0+60x400 }
      - { series: 'dunlin_requests_total{cluster="well", api="v10", status="429"}', values: 0+0x400 }
      - { series: 'dunlin_requests_total{cluster="ill", api="v10", status="429"}', values: 0+6x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="well", api="v10", le="1"}', values: 0+6000x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="ill", api="v10", le="1"}', values: 0+600x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="well", api="v10", le="5"}', values: 0+6006x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="ill", api="v10", le="5"}', values: 0+660x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="well", api="v10", le="+Inf"}', values: 0+6006x400 }
      - { series: 'dunlin_request_duration_seconds_bucket{cluster="ill", api="v10", le="+Inf"}', values: 0+660x400 }
      - { series: 'dunlin_commits_total{cluster="well", verdict="committed"}', values: 0+600x400 }
      - { series: 'dunlin_commits_total{cluster="ill", verdict="committed"}', values: 0+600x400 }
      - { series: 'dunlin_commits_total{cluster="well", verdict="conflict"}', values: 0+6x400 }
      - { series: 'dunlin_commits_total{cluster="ill", verdict="conflict"}', values: 0+600x400 }
      - { series: 'dunlin_connections{cluster="well"}', values: 10+0x400 }
      - { series: 'dunlin_connections{cluster="ill"}', values: 90+0x400 }
      - { series: 'dunlin_connection_limit{cluster="well"}', values: 100+0x400 }
      - { series: 'dunlin_connection_limit{cluster="ill"}', values: 100+0x400 }
      - { series: 'dunlin_disk_size_bytes{cluster="well"}', values: 10000+0x400 }
      - { series: 'dunlin_disk_size_bytes{cluster="ill"}', values: 10000+0x400 }
      - { series: 'dunlin_disk_available_bytes{cluster="well"}', values: 9000-1x400 }
      - { series: 'dunlin_disk_available_bytes{cluster="ill"}', values: 500-1x400 }
      - { series: 'dunlin_shards_incoming{cluster="well"}', values: 1+0x400 }
      - { series: 'dunlin_shards_incoming{cluster="ill"}', values: 1+0x400 }
      - { series: 'dunlin_shard_copied_bytes_total{cluster="well"}', values: 0+900x400 }
      - { series: 'dunlin_shard_copied_bytes_total{cluster="ill"}', values: 900+0x400 }
      - { series: 'dunlin_shard_moves_total{cluster="well"}', values: 0+0x400 }
      - { series: 'dunlin_shard_moves_total{cluster="ill"}', values: 0+0x400 }
      - { series: 'dunlin_certificate_expiry_time_seconds{cluster="well"}', values: 999999+0x400 }
      - { series: 'dunlin_certificate_expiry_time_seconds{cluster="ill"}', values: 30000+0x400 }
      - { series: 'dunlin_reload_failing{cluster="well"}', values: 0+0x400 }
      - { series: 'dunlin_reload_failing{cluster="ill"}', values: 1+0x400 }
      - { series: 'dunlin_build_info{cluster="well", version="1"}', values: 1+0x400 }
      - { series: 'dunlin_build_info{cluster="ill", version="1"}', values: 1+0x400 }
      - { series: 'dunlin_build_info{cluster="ill", version="2"}', values: 1+0x400 }
    promql_expr_test:
      - expr: count by (cluster) (ALERTS{alertstate="firing"})
        eval_time: 390m
        exp_samples:
          - { labels: '{cluster="ill"}', value: 17 }
