"""The keyspace by slot, its value types, expiry and eviction."""
