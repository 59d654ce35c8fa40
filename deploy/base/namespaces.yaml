apiVersion: v1
kind: Namespace
metadata:
  name: cofferdam
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Only tasks live here. Cofferdam can read every Secret and enter every pod of this namespace.
apiVersion: v1
kind: Namespace
metadata:
  name: cofferdam-workloads
  labels:
    pod-security.kubernetes.io/enforce: restricted
