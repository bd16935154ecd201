# For customers whom you know. Their code never runs straight on the host's kernel, but gVisor is enough.
apiVersion: paddock/v1
kind: SecurityProfile
metadata:
  name: hosted
spec:
  trust_level: multi_tenant
  paths: ["workloads/hosted/**"]
  # The ports of a node that its workloads may publish.
  host_ports: [auto, 8090-8099]
  max_memory_mb: 1024
