# Values for the prometheus-adapter Helm chart: the metric that the autoscaler follows.
rules:
  custom:
    - seriesQuery: sparsecode_queue_wait_seconds_count{namespace!="",pod!=""}
      resources:
        overrides:
          namespace: {resource: namespace}
          pod: {resource: pod}
      name: {matches: ^.*$, as: sparsecode_mean_queue_wait_seconds}
      # The floor makes an idle pod report 0, not NaN.
      metricsQuery: >-
        sum by (<<.GroupBy>>) (rate(sparsecode_queue_wait_seconds_sum{<<.LabelMatchers>>}[2m]))
        / clamp_min(sum by (<<.GroupBy>>) (rate(<<.Series>>{<<.LabelMatchers>>}[2m])), 0.001)
