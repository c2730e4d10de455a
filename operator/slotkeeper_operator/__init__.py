"""Turns a RedisCluster manifest into running nodes and keeps it so."""
