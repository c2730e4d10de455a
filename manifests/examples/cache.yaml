# A cache: no volumes, no replicas, and the least used keys give way when memory is full.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: cache
spec:
  shards: 3
  replicasPerShard: 0
  storage: {ephemeral: true}
  config:
    appendonly: false
    maxmemory: 200mb
    maxmemory-policy: allkeys-lfu
  resources:
    requests: {cpu: 50m, memory: 320Mi}
    limits: {memory: 320Mi}
