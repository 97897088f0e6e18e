# Prometheus alert rules. They expect every node and coordinator to be scraped under job="dunlin".
groups:
  - name: dunlin
    rules:
      - alert: DunlinProcessDown
        expr: up{job="dunlin"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
      - alert: DunlinNoQuorum
        expr: max by (cluster) (dunlin_has_leader) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No process of {{ $labels.cluster }} is in touch with a quorum."
      - alert: DunlinNotReady
        expr: dunlin_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} is running but not ready."
      - alert: DunlinRestartLoop
        expr: changes(dunlin_start_time_seconds[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} has restarted more than twice in 15 minutes."
      - alert: DunlinFrequentElections
        expr: max by (cluster) (increase(dunlin_leader_changes_total[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cluster }} has had more than 5 elections in 15 minutes."
      - alert: DunlinApplyLag
        expr: dunlin_apply_lag_seconds > 3
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} is more than 3 seconds behind the log, or its clock is ahead."
      - alert: DunlinServerErrors
        expr: |
          sum by (cluster) (rate(dunlin_requests_total{api!~"admin|other", status=~"5.."}[5m]))
            / sum by (cluster) (rate(dunlin_requests_total{api!~"admin|other"}[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "More than 1% of the requests to {{ $labels.cluster }} end in a server error."
      - alert: DunlinOverloaded
        expr: sum by (cluster) (rate(dunlin_requests_total{status="429"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cluster }} is turning requests away."
      - alert: DunlinSlowQueries
        expr: |
          histogram_quantile(0.99, sum by (cluster, le) (
            rate(dunlin_request_duration_seconds_bucket{api=~"v10|v4|graphql"}[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than 1% of the queries on {{ $labels.cluster }} take over a second."
      - alert: DunlinContention
        expr: |
          sum by (cluster) (rate(dunlin_commits_total{verdict="conflict"}[5m]))
            / sum by (cluster) (rate(dunlin_commits_total[5m])) > 0.25
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "More than a quarter of the commits on {{ $labels.cluster }} lose a conflict."
      - alert: DunlinConnectionsRunningOut
        expr: dunlin_connections / (dunlin_connection_limit > 0) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} has over 80% of the connections that it can serve."
      - alert: DunlinDiskFilling
        expr: |
          dunlin_disk_available_bytes / dunlin_disk_size_bytes < 0.2
            and predict_linear(dunlin_disk_available_bytes[6h], 24 * 3600) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.node }} will be full within a day."
      - alert: DunlinDiskAlmostFull
        expr: dunlin_disk_available_bytes / dunlin_disk_size_bytes < 0.05
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The disk of {{ $labels.node }} is over 95% full. It stops when a write fails."
      - alert: DunlinShardMoveStalled
        expr: |
          dunlin_shards_incoming > 0
            and increase(dunlin_shard_copied_bytes_total[10m]) == 0
            and increase(dunlin_shard_moves_total[10m]) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Shards are moving to {{ $labels.node }}, but nothing is arriving."
      - alert: DunlinCertificateExpiring
        expr: dunlin_certificate_expiry_time_seconds - time() < 6 * 3600
        labels: { severity: critical }
        annotations:
          summary: "A certificate of {{ $labels.node }} expires within 6 hours."
      - alert: DunlinReloadFailing
        expr: dunlin_reload_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} cannot use its certificate or root secret files. Its log says why."
      - alert: DunlinMixedVersions
        expr: count by (cluster) (count by (cluster, version) (dunlin_build_info)) > 1
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cluster }} has been running more than one release for 6 hours."
