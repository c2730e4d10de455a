"""Removes keys that no command asked to remove: those that have expired, and those beyond maxmemory."""
