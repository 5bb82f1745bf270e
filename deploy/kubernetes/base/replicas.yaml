apiVersion: apps/v1
kind: Deployment
metadata: {name: sparsecode}
spec:
  # No count of replicas: applying one would undo the autoscaler's.
  selector: {matchLabels: {app: sparsecode}}
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  # Envoy learns of a new pod through DNS, which may be cached for 30 s.
  minReadySeconds: 40
  template:
    metadata:
      labels: {app: sparsecode}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      # The Service named sparsecode would set SPARSECODE_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The drain, then the longest request.
      terminationGracePeriodSeconds: 315
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: sparsecode}}
      containers:
        - name: sparsecode
          image: sparsecode
          envFrom: [{configMapRef: {name: sparsecode}}]
          ports:
            - {name: http, containerPort: 8000}
            - {name: grpc, containerPort: 50051}
          # The threads and the caches size themselves from the limits.
          resources:
            limits: {cpu: "4", memory: 8Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          # Envoy retries a frozen replica's REST calls only once it is dead, so kill it soon.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
            failureThreshold: 5
            terminationGracePeriodSeconds: 1
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: dictionaries, mountPath: /data}
            - {name: keys, mountPath: /etc/sparsecode, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: dictionaries, persistentVolumeClaim: {claimName: sparsecode}}
        - {name: keys, secret: {secretName: sparsecode-keys}}
        - {name: tmp, emptyDir: {}}
---
# Headless, so that Envoy sees each pod.
apiVersion: v1
kind: Service
metadata: {name: sparsecode-replicas}
spec:
  clusterIP: None
  selector: {app: sparsecode}
  ports:
    - {name: http, port: 8000}
    - {name: grpc, port: 50051}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: sparsecode}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: sparsecode}}
---
# Its file system must have hard links. With a bucket as the store, it is not needed.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: sparsecode}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 20Gi}}
