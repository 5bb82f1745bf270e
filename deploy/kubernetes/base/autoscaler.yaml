# CPU use says little: batches grow to fill the cores, and a GPU's work does not show in it.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: sparsecode}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sparsecode}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Pods
      pods:
        # Made by ../prometheus-adapter.yaml.
        metric: {name: sparsecode_mean_queue_wait_seconds}
        target: {type: AverageValue, averageValue: 50m}
  behavior:
    # Waits grow much faster than load near saturation, so scaling in proportion would overshoot.
    scaleUp:
      policies: [{type: Pods, value: 2, periodSeconds: 60}]
    scaleDown:
      stabilizationWindowSeconds: 600
      policies: [{type: Pods, value: 1, periodSeconds: 120}]
