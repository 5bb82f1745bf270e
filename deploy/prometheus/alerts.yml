groups:
  - name: sparsecode
    rules:
      # Replicas are counted, because one that is gone leaves discovery and has no `up` of 0.
      - alert: SparsecodeDown
        expr: absent(sparsecode_queue_limit_bytes)
        for: 1m
        labels: {severity: page}
        annotations: {summary: No replica answers.}
      - alert: SparsecodeOneReplica
        expr: count(sparsecode_queue_limit_bytes) < 2
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Only one replica answers.}
      - alert: SparsecodeErrors
        expr: >-
          sum(rate(sparsecode_requests_total{status=~"5..",operation!~"healthz|readyz|metrics"}[5m]))
          / sum(rate(sparsecode_requests_total{operation!~"healthz|readyz|metrics"}[5m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations: {summary: Over 1% of requests fail. The log has their codes.}
      - alert: SparsecodeRefusing
        expr: >-
          sum(rate(sparsecode_requests_total{status="429"}[5m]))
          / sum(rate(sparsecode_requests_total{operation!~"healthz|readyz|metrics"}[5m])) > 0.05
        for: 10m
        labels: {severity: page}
        annotations: {summary: Over 5% of requests find the queue full. Add replicas.}
      - alert: SparsecodeQueueSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(sparsecode_queue_wait_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Over 1% of requests wait a second for a worker. Add replicas.}
      - alert: SparsecodeStoreFailing
        expr: sum by (code) (rate(sparsecode_store_errors_total[5m])) > 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The store fails with {{ $labels.code }}."}
      - alert: SparsecodeCacheThrashing
        expr: sum by (instance, cache) (rate(sparsecode_cache_evictions_total[10m])) > 0.1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.cache }} cache keeps evicting. Give it more memory."}
      # An average, because a faulty GPU comes back briefly after each rest.
      - alert: SparsecodeGpuResting
        expr: avg_over_time(sparsecode_device_up[10m]) < 0.5
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.device }} mostly rests, and the CPU has its work."}
      # With no `for`, because even one failure is a fault in the server.
      - alert: SparsecodeWorkerFailed
        expr: sum by (instance, device) (increase(sparsecode_worker_exits_total[30m])) > 0
        labels: {severity: ticket}
        annotations: {summary: "A worker for {{ $labels.device }} failed. The log has the cause."}
