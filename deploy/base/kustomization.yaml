apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespaces.yaml
  - rbac.yaml
  - runtime-classes.yaml
  - default-deny.yaml
  - server.yaml
configurations:
  - init-image.yaml
configMapGenerator:
  - name: cofferdam
    namespace: cofferdam
    literals:
      - HOST=0.0.0.0
      - COFFERDAM_RUNTIME=kubernetes
      - COFFERDAM_NAMESPACE=cofferdam-workloads
      - COFFERDAM_DATA_DIR=/data
      - COFFERDAM_DRAIN_TIMEOUT=30s
secretGenerator:
  # You write this file, as docs/operations/kubernetes.md shows. No secret is shipped, so none can be left at a known value.
  - name: cofferdam
    namespace: cofferdam
    envs: [secrets.env]
