# Stock Redis under the same operator. A Valkey image goes in the same place.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: stock
spec:
  engine: redis
  image: redis:7.4
  shards: 3
  replicasPerShard: 1
