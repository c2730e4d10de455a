# Three shards, each with a replica and a volume. The password is in the Secret demo-auth.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: demo
spec:
  shards: 3
  replicasPerShard: 1
