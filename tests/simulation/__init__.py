"""Deterministic simulation: a seeded clock, network and disk, and the protocols that run on them."""
