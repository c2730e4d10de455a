# One primary at the Service catalog, and read replicas at catalog-replicas. No automatic failover.
apiVersion: slotkeeper.dev/v1
kind: RedisCluster
metadata:
  name: catalog
spec:
  mode: replication
  replicasPerShard: 2
