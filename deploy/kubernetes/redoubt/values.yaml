# docs/kubernetes.md explains these. values.schema.json refuses a misspelt one.

image:
  # Build deploy/Dockerfile, and push it to a registry that your cluster can reach.
  repository: redoubt
  tag: latest
  pullPolicy: IfNotPresent
  pullSecrets: []

# What the objects' names begin with. The default is the release's name, with "-redoubt" if it lacks that.
fullnameOverride: ""
clusterDomain: cluster.local

# With 0 there is one group, behind proxies. Any other number makes a cluster of that many groups,
# for Redis Cluster's clients.
shards: 0
durability: sync
downAfterMilliseconds: 2000

auth:
  # A Secret with the key `password`. Without one, the chart makes a password once, and keeps it.
  existingSecret: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt. With one, all traffic but the probes uses TLS.
  existingSecret: ""
  # Whether clients need a certificate too.
  authClients: false

# `required` leaves a pod pending rather than put it in the wrong place.
spread:
  hosts: preferred
  zones: preferred

nodes:
  count: 3  # In each group.
  maxmemoryPercent: 60  # Of the memory limit.
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
  storage: {size: 8Gi, className: ""}
  # A node hands over and saves before it stops.
  terminationGracePeriodSeconds: 120
  # More lines for node.conf, which override the chart's.
  config: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

sentinels:
  count: 3
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 128Mi}
  storage: {size: 1Gi, className: ""}
  config: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

proxies:
  count: 2
  resources:
    requests: {cpu: 250m, memory: 128Mi}
    limits: {memory: 512Mi}
  # How long a proxy that is being removed goes on, so that the Service has stopped sending it clients.
  drainSeconds: 5
  config: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""

service:
  type: ClusterIP
  annotations: {}

networkPolicy:
  enabled: true
  # Who may reach the clients' ports and the metrics port, as a NetworkPolicy's `from`. Empty is anybody.
  clients: []
  metrics: []

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

backup:
  # A PersistentVolumeClaim of your own. With one, a CronJob saves an RDB file of each group there.
  existingClaim: ""
  schedule: "0 3 * * *"
  keep: 7
