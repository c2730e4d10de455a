# One primary, a replica and three sentinels. Clients ask sessions-sentinel:26379 for the primary `sessions`.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: sessions
spec:
  mode: sentinel
  replicasPerShard: 1
