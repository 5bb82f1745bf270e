apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
images:
  - {name: sparsecode, newTag: 0.1.0-gpu}
patches:
  - path: replicas.yaml
