# For data that matters. It needs the Secrets orders-password (key: password) and orders-tls
# (keys: tls.crt, tls.key and ca.crt, as cert-manager writes them).
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: orders
spec:
  shards: 3
  replicasPerShard: 1
  durability: sync
  auth: {secretName: orders-password}
  tls: {secretName: orders-tls}
  storage: {size: 4Gi}
  config:
    maxmemory: 700mb
  resources:
    requests: {cpu: 100m, memory: 1Gi}
    limits: {memory: 1Gi}
  podTemplate:
    metadata:
      labels: {team: checkout}
