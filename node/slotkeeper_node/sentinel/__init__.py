"""Sentinel: monitoring, leader election and failover, with no I/O.

Ticks, replies and hellos go into `core.Sentinel`. What to send, publish and run comes out of its outbox.
"""
