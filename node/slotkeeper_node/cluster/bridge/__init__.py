"""Joins the cluster core to the rest of the node: its settings, requests, keys and replication. No I/O."""
