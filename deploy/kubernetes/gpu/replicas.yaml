apiVersion: apps/v1
kind: Deployment
metadata: {name: sparsecode}
spec:
  # A surge would wait for ever where no GPU is spare.
  strategy: {rollingUpdate: {maxUnavailable: 1, maxSurge: 0}}
  template:
    spec:
      tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
      containers:
        - name: sparsecode
          resources:
            limits: {memory: 16Gi, nvidia.com/gpu: 1}
