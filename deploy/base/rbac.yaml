apiVersion: v1
kind: ServiceAccount
metadata:
  name: cofferdam
  namespace: cofferdam
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: cofferdam
  namespace: cofferdam-workloads
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [create, get, list, watch, delete]
  # A WebSocket opens with GET, and newer servers ask for "create" besides.
  - apiGroups: [""]
    resources: [pods/exec]
    verbs: [get, create]
  # "patch" gives each to its pod, and "list" finds those that have none.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create, list, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [create, list, patch, delete]
  # To say why a pod did not start.
  - apiGroups: [""]
    resources: [events]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: cofferdam
  namespace: cofferdam-workloads
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: cofferdam
subjects:
  - kind: ServiceAccount
    name: cofferdam
    namespace: cofferdam
