apiVersion: serving.kserve.io/v1beta1
kind: InferenceService
metadata:
  name: sparsecode
  annotations:
    # A plain Deployment and Service. KServe before 0.16 calls this RawDeployment.
    serving.kserve.io/deploymentMode: Standard
spec:
  predictor:
    minReplicas: 2
    maxReplicas: 2
    # A Service named sparsecode would set SPARSECODE_PORT to a URL.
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
    containers:
      # KServe finds the server by this name.
      - name: kserve-container
        image: sparsecode
        args: [serve]
        # STORAGE_URI must stay unset: KServe would copy it into each pod, once.
        env:
          - {name: PROTOCOL, value: v2}
          - {name: SPARSECODE_STORE, value: /data}
          - {name: SPARSECODE_ADMIN_KEYS_FILE, value: /etc/sparsecode/admin-keys}
          - {name: SPARSECODE_API_KEYS_FILE, value: /etc/sparsecode/api-keys}
        # The first becomes the Service's port 80. KServe knows a gRPC port by its name.
        ports:
          - {name: http1, containerPort: 8000, protocol: TCP}
          - {name: grpc, containerPort: 50051, protocol: TCP}
        # The threads and the memory budgets follow the limits. KServe's own requests are smaller.
        resources:
          requests: {cpu: "4", memory: 8Gi}
          limits: {cpu: "4", memory: 8Gi}
        startupProbe:
          httpGet: {path: /healthz, port: 8000}
          periodSeconds: 2
          failureThreshold: 60
        readinessProbe:
          httpGet: {path: /readyz, port: 8000}
          periodSeconds: 2
          timeoutSeconds: 3
        livenessProbe:
          httpGet: {path: /healthz, port: 8000}
          timeoutSeconds: 5
          failureThreshold: 6
        securityContext:
          readOnlyRootFilesystem: true
          allowPrivilegeEscalation: false
          capabilities: {drop: [ALL]}
        volumeMounts:
          - {name: dictionaries, mountPath: /data}
          - {name: keys, mountPath: /etc/sparsecode, readOnly: true}
          - {name: tmp, mountPath: /tmp}
    volumes:
      - {name: dictionaries, persistentVolumeClaim: {claimName: sparsecode-kserve}}
      - {name: keys, secret: {secretName: sparsecode-keys}}
      - {name: tmp, emptyDir: {}}
---
# Its file system must have hard links. With a bucket as the store, it is not needed.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: sparsecode-kserve}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 20Gi}}
