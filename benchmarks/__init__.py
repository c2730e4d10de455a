"""Slotkeeper measured beside Redis, in the same run. See docs/performance.md."""
