apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [replicas.yaml, autoscaler.yaml, envoy.yaml, ../../envoy]
images:
  - {name: sparsecode, newTag: 0.1.0-cpu}
configMapGenerator:
  # Any SPARSECODE_ setting. A change here rolls the replicas.
  - name: sparsecode
    literals:
      - SPARSECODE_ADMIN_KEYS_FILE=/etc/sparsecode/admin-keys
      - SPARSECODE_API_KEYS_FILE=/etc/sparsecode/api-keys
