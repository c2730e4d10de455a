"""The memory limit and how keys are evicted to keep it."""

from slotkeeper_node.config.kinds import INT_MAX, ULONG_MAX, Choice, Flag, Integer, Size
from slotkeeper_node.config.option import ConfigError, Option


class SizeOrShare(Size):
    """Bytes, or a percentage, which is held as a negative number."""

    def parse(self, text: str) -> int:
        try:
            if not text.endswith("%"):
                return super().parse(text)
            percent = Integer().parse(text[:-1])
        except ConfigError:
            raise ConfigError("argument must be a memory or percent value") from None
        if percent > 100:
            raise ConfigError("percentage argument must be less or equal to 100")
        return -percent

    def render(self, value: int) -> str:
        return f"{-value}%" if value < 0 else str(value)


MAXMEMORY = Option("maxmemory", Size(0, ULONG_MAX), 0, "The memory at which eviction starts. 0 is no limit.")
MAXMEMORY_POLICY = Option(
    "maxmemory-policy",
    Choice(
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "noeviction",
    ),
    "noeviction",
    "Which keys are evicted. With `noeviction`, writes are refused instead.",
)
MAXMEMORY_SAMPLES = Option("maxmemory-samples", Integer(1, INT_MAX), 5, "Keys compared for each eviction.")
MAXMEMORY_EVICTION_TENACITY = Option(
    "maxmemory-eviction-tenacity",
    Integer(0, 100),
    10,
    "How long eviction may delay a command. 100 is no limit.",
)
MAXMEMORY_CLIENTS = Option(
    "maxmemory-clients",
    SizeOrShare(),
    0,
    "The most that all clients' buffers may hold, in bytes or as a share of maxmemory. 0 is no limit.",
)
LFU_LOG_FACTOR = Option(
    "lfu-log-factor", Integer(0, INT_MAX), 10, "Higher makes a key's use counter grow slower."
)
LFU_DECAY_TIME = Option(
    "lfu-decay-time", Integer(0, INT_MAX), 1, "Idle minutes that lower a use counter by one."
)
REPLICA_IGNORE_MAXMEMORY = Option(
    "replica-ignore-maxmemory",
    Flag(),
    True,
    "A replica leaves eviction to its primary.",
    aliases=("slave-ignore-maxmemory",),
)
