# A cache: no volumes, no replicas, and the least used keys give way when memory is full.
# A shard whose pod is replaced serves again, empty. The operator fits maxmemory to the limit.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: cache
spec:
  shards: 3
  replicasPerShard: 0
  storage: {ephemeral: true}
  onDataLoss: serve
  config:
    appendonly: false
    maxmemory-policy: allkeys-lfu
  resources:
    requests: {cpu: 50m, memory: 320Mi}
    limits: {memory: 320Mi}
