apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
images:
  - {name: sparsecode, newTag: gpu}
patches:
  - path: replicas.yaml
