"""Nodes as pods: the kopf operator, and the objects that it renders for each RedisCluster."""
