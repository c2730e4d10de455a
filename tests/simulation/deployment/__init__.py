"""A RedisCluster on a simulated Kubernetes: real nodes in its pods, and the real reconciler."""
