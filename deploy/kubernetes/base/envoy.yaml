# A Service alone balances connections, and so would send all of a gRPC client's calls to one pod.
apiVersion: apps/v1
kind: Deployment
metadata: {name: sparsecode-envoy}
spec:
  replicas: 2
  selector: {matchLabels: {app: sparsecode-envoy}}
  template:
    metadata:
      labels: {app: sparsecode-envoy}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The drain, then the longest request.
      terminationGracePeriodSeconds: 320
      securityContext:
        runAsNonRoot: true
        runAsUser: 101
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          command: [envoy, --config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
          args: [--concurrency, "2", --drain-strategy, immediate]
          ports:
            - {name: http, containerPort: 8000}
            - {name: grpc, containerPort: 50051}
          resources:
            requests: {cpu: 500m}
            # The overload manager in envoy.yaml counts on this much.
            limits: {memory: 2Gi}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          # Envoy exits at once on SIGTERM. The Service has 10 s to stop sending it connections.
          lifecycle: {preStop: {exec: {command: [bash, /etc/envoy/drain.sh, "10"]}}}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: config, mountPath: /etc/envoy, readOnly: true}]
      volumes: [{name: config, configMap: {name: sparsecode-envoy}}]
---
apiVersion: v1
kind: Service
metadata: {name: sparsecode}
spec:
  selector: {app: sparsecode-envoy}
  ports:
    - {name: http, port: 8000}
    - {name: grpc, port: 50051, appProtocol: kubernetes.io/h2c}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: sparsecode-envoy}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: sparsecode-envoy}}
