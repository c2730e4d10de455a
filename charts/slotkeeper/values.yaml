# The operator's image. New clusters run it too, unless their spec names another.
image:
  repository: slotkeeper
  tag: "" # empty: the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Only the holder of the Lease acts; the others stand by, on other machines. Outside cluster mode a Service
# follows a failover only while an operator runs.
replicas: 2
# A standby takes over this long after the holder's last renewal.
leaseSeconds: 10

# Confines the operator, and its rights, to one namespace. Empty: all namespaces.
watchNamespace: ""
# With `watchNamespace` set and these two off, the CRD is the chart's only object outside a namespace.
# Lets the operator read Nodes and PersistentVolumes, by which it learns of zones, and that a volume went with
# its machine.
readMachines: true
# An admission policy that refuses a bad `spec.config` at once. Without it, the cluster's status says so.
checkConfig: true
# Adds RedisClusters to the built-in roles view, edit and admin. It has no effect with `watchNamespace`.
userRoles: true

resources:
  requests: {cpu: 50m, memory: 128Mi}
  limits: {memory: 512Mi}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
podAnnotations: {}
podLabels: {}

monitoring:
  # These two need the Prometheus operator's CRDs.
  podMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # Added to all three, for the selectors of your Prometheus.
  labels: {}
