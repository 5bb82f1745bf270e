# Lets the Kubernetes base use the same files: kustomize reads only files below a kustomization.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: sparsecode-envoy
    files: [envoy.yaml, drain.sh]
