# For `promtool test rules`.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - name: a healthy service is quiet, with failing probes, bad requests and a few refusals
    interval: 1m
    input_series:
      - {series: 'sparsecode_queue_limit_bytes{instance="a"}', values: 1x60}
      - {series: 'sparsecode_queue_limit_bytes{instance="b"}', values: 1x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="200"}', values: 0+1000x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="422"}', values: 0+500x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="429"}', values: 0+50x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="504"}', values: 0+10x60}
      - {series: 'sparsecode_requests_total{operation="readyz",status="503"}', values: 0+60x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="1"}', values: 0+995x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="2.5"}', values: 0+1000x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="+Inf"}', values: 0+1000x60}
      - {series: 'sparsecode_store_errors_total{code="store_full"}', values: 3x60}
      - {series: 'sparsecode_cache_evictions_total{instance="a",cache="gram"}', values: 0+1x60}
      - {series: 'sparsecode_device_up{device="cuda:0"}', values: 1x50 0 1x9}
      - {series: 'sparsecode_worker_exits_total{instance="a",device="cpu"}', values: 0x5 1x54}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 55m, exp_samples: []}

  - name: replicas vanish one by one
    interval: 1m
    input_series:
      - {series: 'sparsecode_queue_limit_bytes{instance="a"}', values: 1x5 stale}
      - {series: 'sparsecode_queue_limit_bytes{instance="b"}', values: 1x20 stale}
    alert_rule_test:
      - {alertname: SparsecodeOneReplica, eval_time: 10m, exp_alerts: []}
      - alertname: SparsecodeOneReplica
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: Only one replica answers.}
      - alertname: SparsecodeDown
        eval_time: 23m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: No replica answers.}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'sparsecode_requests_total{operation="encode",status="200"}', values: 0+900x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="429"}', values: 0+80x60}
      - {series: 'sparsecode_requests_total{operation="encode",status="503"}', values: 0+20x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="1"}', values: 0+950x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="2.5"}', values: 0+1000x60}
      - {series: 'sparsecode_queue_wait_seconds_bucket{le="+Inf"}', values: 0+1000x60}
      - {series: 'sparsecode_store_errors_total{code="store_full"}', values: 0+1x60}
      - {series: 'sparsecode_cache_evictions_total{instance="a",cache="gram"}', values: 0+20x60}
      - {series: 'sparsecode_device_up{device="cuda:0"}', values: 1x40 0x8 1 0x10}
      - {series: 'sparsecode_worker_exits_total{instance="a",device="cpu"}', values: 0x5 1x54}
    alert_rule_test:
      - alertname: SparsecodeErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: Over 1% of requests fail. The log has their codes.}
      - alertname: SparsecodeRefusing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: Over 5% of requests find the queue full. Add replicas.}
      - alertname: SparsecodeQueueSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: Over 1% of requests wait a second for a worker. Add replicas.}
      - alertname: SparsecodeStoreFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: page, code: store_full}
            exp_annotations: {summary: The store fails with store_full.}
      - alertname: SparsecodeCacheThrashing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, instance: a, cache: gram}
            exp_annotations: {summary: The gram cache keeps evicting. Give it more memory.}
      - alertname: SparsecodeGpuResting
        eval_time: 54m
        exp_alerts:
          - exp_labels: {severity: ticket, device: "cuda:0"}
            exp_annotations: {summary: "cuda:0 mostly rests, and the CPU has its work."}
      - alertname: SparsecodeWorkerFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: ticket, instance: a, device: cpu}
            exp_annotations: {summary: A worker for cpu failed. The log has the cause.}
