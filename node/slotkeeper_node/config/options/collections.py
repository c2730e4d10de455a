"""How large hashes, sets and sorted sets may grow before they leave their packed form."""

from slotkeeper_node.config.kinds import INT_MAX, Integer, Size
from slotkeeper_node.config.option import Option

HASH_MAX_LISTPACK_ENTRIES = Option(
    "hash-max-listpack-entries",
    Integer(),
    512,
    "The most fields in a packed hash.",
    aliases=("hash-max-ziplist-entries",),
)
HASH_MAX_LISTPACK_VALUE = Option(
    "hash-max-listpack-value",
    Size(),
    64,
    "The longest field or value in a packed hash.",
    aliases=("hash-max-ziplist-value",),
)
SET_MAX_INTSET_ENTRIES = Option(
    "set-max-intset-entries", Integer(), 512, "The most members in a packed, sorted set of integers."
)
ZSET_MAX_LISTPACK_ENTRIES = Option(
    "zset-max-listpack-entries",
    Integer(),
    128,
    "The most members in a packed sorted set.",
    aliases=("zset-max-ziplist-entries",),
)
ZSET_MAX_LISTPACK_VALUE = Option(
    "zset-max-listpack-value",
    Size(),
    64,
    "The longest member in a packed sorted set.",
    aliases=("zset-max-ziplist-value",),
)
LIST_MAX_LISTPACK_SIZE = Option(
    "list-max-listpack-size",
    Integer(-INT_MAX - 1, INT_MAX),
    -2,
    "A list's chunks always hold up to 128 items and 8 KB.",
    aliases=("list-max-ziplist-size",),
    no_effect=True,
)
LIST_COMPRESS_DEPTH = Option(
    "list-compress-depth", Integer(0, INT_MAX), 0, "Lists are not compressed in memory.", no_effect=True
)
