"""A server that is wire-compatible with Redis 7.4."""

__version__ = "0.2.0"

REDIS_VERSION = "7.4.0"

BANNER = f"Slotkeeper {__version__}, compatible with Redis server v={REDIS_VERSION}"
