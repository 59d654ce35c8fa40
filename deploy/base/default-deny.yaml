# Holds a sandbox shut even if its own policy is deleted.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default-deny
  namespace: cofferdam-workloads
spec:
  podSelector:
    matchLabels:
      security: high
  policyTypes: [Ingress, Egress]
