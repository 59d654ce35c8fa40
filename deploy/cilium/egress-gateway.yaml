# Sends what sandboxes send to the internet through one node and one address, which others can allow or block.
# It needs Cilium with its egress gateway turned on. Label that node, and put in an address that it has.
apiVersion: cilium.io/v2
kind: CiliumEgressGatewayPolicy
metadata:
  name: cofferdam-sandboxes
spec:
  selectors:
    - podSelector:
        matchLabels:
          io.kubernetes.pod.namespace: cofferdam-workloads
          managed-by: cofferdam
          security: high
  destinationCIDRs:
    - 0.0.0.0/0
  egressGateway:
    nodeSelector:
      matchLabels:
        cofferdam/egress-gateway: "true"
    egressIP: 203.0.113.1
